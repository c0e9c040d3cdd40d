//! Classic BPF, as libpcap compiles it from tcpdump's syntax.
//!
//! Programs come from clients. Jumps lead only forward, so a run takes at most one step for each
//! instruction. A read past the frame's end or a division by zero rejects the frame.

/// Operation, jump if true, jump if false, constant.
pub type Instruction = (u16, u8, u8, u32);

const MAX_INSTRUCTIONS: usize = 2048;
const SCRATCH_WORDS: usize = 16;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidFilter {
    #[error("the filter has {0} instructions, and the limit is {MAX_INSTRUCTIONS}; simplify it")]
    TooLong(usize),
    #[error(
        "instruction {0} of the filter is unknown, loops or leads past the end; filter on the frame's bytes and length alone"
    )]
    Unsound(usize),
}

/// An empty program matches every frame.
#[derive(Clone, Debug, Default)]
pub struct Filter(Vec<Instruction>);

impl Filter {
    pub fn new(program: Vec<Instruction>) -> Result<Self, InvalidFilter> {
        if program.len() > MAX_INSTRUCTIONS {
            return Err(InvalidFilter::TooLong(program.len()));
        }
        match (0..program.len()).find(|at| !is_sound(program[*at], program.len() - at - 1)) {
            Some(at) => Err(InvalidFilter::Unsound(at)),
            None => Ok(Self(program)),
        }
    }

    pub fn matches(&self, frame: &[u8]) -> bool {
        self.0.is_empty() || self.run(frame).is_some_and(|verdict| verdict != 0)
    }

    fn run(&self, frame: &[u8]) -> Option<u32> {
        let (mut a, mut x, mut scratch, mut next) = (0u32, 0u32, [0; SCRATCH_WORDS], 0);
        let load = |at: usize, code: u16| {
            let size = [4, 2, 1][usize::from(code >> 3 & 3)];
            let bytes = frame.get(at..at + size)?.iter();
            Some(bytes.fold(0, |word, byte| word << 8 | u32::from(*byte)))
        };
        loop {
            let (code, if_true, if_false, k) = self.0[next];
            next += 1;
            let operand = if code & 0x08 == 0 { k } else { x };
            let skip = |holds: bool| usize::from(if holds { if_true } else { if_false });
            match code {
                0x00 => a = k,
                0x20 | 0x28 | 0x30 => a = load(k as usize, code)?,
                0x40 | 0x48 | 0x50 => a = load(k as usize + x as usize, code)?,
                0x60 => a = scratch[k as usize],
                0x80 => a = frame.len() as u32,
                0x01 => x = k,
                0x61 => x = scratch[k as usize],
                0x81 => x = frame.len() as u32,
                0xb1 => x = (load(k as usize, code)? & 0xf) * 4,
                0x02 => scratch[k as usize] = a,
                0x03 => scratch[k as usize] = x,
                0x05 => next += k as usize,
                0x15 | 0x1d => next += skip(a == operand),
                0x25 | 0x2d => next += skip(a > operand),
                0x35 | 0x3d => next += skip(a >= operand),
                0x45 | 0x4d => next += skip(a & operand != 0),
                0x06 => return Some(k),
                0x16 => return Some(a),
                0x07 => x = a,
                0x87 => a = x,
                _ => a = calculate(code, a, operand)?,
            }
        }
    }
}

fn calculate(code: u16, a: u32, operand: u32) -> Option<u32> {
    Some(match code & !0x08 {
        0x04 => a.wrapping_add(operand),
        0x14 => a.wrapping_sub(operand),
        0x24 => a.wrapping_mul(operand),
        0x34 => a.checked_div(operand)?,
        0x44 => a | operand,
        0x54 => a & operand,
        0x64 => a.unbounded_shl(operand),
        0x74 => a.unbounded_shr(operand),
        0x84 => a.wrapping_neg(),
        0x94 => a.checked_rem(operand)?,
        0xa4 => a ^ operand,
        _ => return None,
    })
}

/// Whether the instruction is known and stays in a program that has `after` more.
fn is_sound((code, if_true, if_false, k): Instruction, after: usize) -> bool {
    let skipped = match code {
        0x06 | 0x16 => return true,
        0x05 => k as usize,
        0x15 | 0x1d | 0x25 | 0x2d | 0x35 | 0x3d | 0x45 | 0x4d => if_true.max(if_false).into(),
        0x60 | 0x61 | 0x02 | 0x03 if (k as usize) < SCRATCH_WORDS => 0,
        // Linux's extensions lie at negative offsets.
        0x20 | 0x28 | 0x30 if k.cast_signed() >= 0 => 0,
        0x00 | 0x40 | 0x48 | 0x50 | 0x80 | 0x01 | 0x81 | 0xb1 | 0x07 | 0x87 => 0,
        _ if calculate(code, 1, 1).is_some() => 0,
        _ => return false,
    };
    skipped < after
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn programs_that_could_loop_or_run_off_are_refused() {
        for unsound in [
            (0x05, 0, 0, u32::MAX),
            (0x15, 0, 1, 0),
            (0x60, 0, 0, 16),
            (0x28, 0, 0, 0xffff_f004),
            (0xff, 0, 0, 0),
        ] {
            let refusal = Filter::new(vec![unsound, (0x06, 0, 0, 1)]).unwrap_err();
            assert_eq!(refusal, InvalidFilter::Unsound(0));
        }
        assert!(Filter::new(vec![(0x00, 0, 0, 0)]).is_err());
        assert!(Filter::new(vec![(0x06, 0, 0, 1); MAX_INSTRUCTIONS + 1]).is_err());
    }

    #[test]
    fn whatever_is_accepted_runs_to_an_end() {
        let (mut random, mut verdicts) = (fastrand::Rng::with_seed(1), [0; 2]);
        for _ in 0..2000 {
            let mut program = vec![(0x16, 0, 0, 0)];
            while program.len() < 6 {
                let k = random.u32(..) >> random.u32(..32) >> random.u32(..32);
                let instruction = (random.u16(..0x100), random.u8(..3), random.u8(..3), k);
                if is_sound(instruction, program.len()) {
                    program.insert(0, instruction);
                }
            }
            let frame = vec![random.u8(..); random.usize(..64)];
            verdicts[usize::from(Filter::new(program).unwrap().matches(&frame))] += 1;
        }
        assert!(verdicts.iter().all(|count| *count > 100), "{verdicts:?}");
    }
}
