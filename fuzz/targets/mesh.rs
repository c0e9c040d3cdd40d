#![no_main]

swerve_fuzz::main!(mesh);
