#![no_main]

swerve_fuzz::main!(memif);
