//! The instructions that the fast path is compiled for, of which one set is chosen at run time.
#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::{_mm256_castsi256_pd, _mm256_movemask_pd, _mm256_set1_epi64x};

use super::slots::Bucket;

pub(crate) trait Instructions: Copy {
    /// Runs `work`, which must be inlined to gain anything.
    fn run<T>(self, work: impl FnOnce() -> T) -> T;

    /// As [`Bucket::way_of`].
    fn way_of(self, bucket: &Bucket, key: u64) -> usize;
}

/// What every x86-64 processor has.
#[derive(Clone, Copy)]
pub(crate) struct Baseline;

impl Instructions for Baseline {
    #[inline(never)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    #[inline(always)]
    fn way_of(self, bucket: &Bucket, key: u64) -> usize {
        bucket.way_of(key)
    }
}

/// Proof that the processor has AVX2 and BMI: four keys are hashed, or compared, at once.
#[derive(Clone, Copy)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2");
        present.then_some(Self(()))
    }
}

impl Instructions for Avx2 {
    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "avx2,bmi1,bmi2")]
        fn run<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: `self` proves that the processor has these.
        unsafe { run(work) }
    }

    #[inline(always)]
    fn way_of(self, bucket: &Bucket, key: u64) -> usize {
        #[inline]
        #[target_feature(enable = "avx2,bmi1,bmi2")]
        fn way_of(bucket: &Bucket, key: u64) -> usize {
            let equal;
            // SAFETY: a bucket starts with its four keys, aligned, and x86 reads each as an atomic
            // load would. It is assembly because Rust has no vector load that may race.
            unsafe {
                asm!(
                    "vpcmpeqq {equal}, {key}, ymmword ptr [{bucket}]",
                    equal = lateout(ymm_reg) equal,
                    key = in(ymm_reg) _mm256_set1_epi64x(key.cast_signed()),
                    bucket = in(reg) bucket,
                    options(readonly, nostack, preserves_flags),
                );
            }
            _mm256_movemask_pd(_mm256_castsi256_pd(equal)).trailing_zeros() as usize
        }
        // SAFETY: `self` proves that the processor has these.
        unsafe { way_of(bucket, key) }
    }
}
