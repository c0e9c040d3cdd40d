//! The instructions that the fast path is compiled for, of which one set is chosen at run time.
#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;
use std::mem::transmute;

use super::hasher::Hasher;
use super::slots::Bucket;

/// How many keys are looked up at once.
pub(super) const LANES: usize = 4;

pub(crate) trait Instructions: Copy {
    /// Runs `work`, which must be inlined to gain anything.
    fn run<T>(self, work: impl FnOnce() -> T) -> T;

    /// The address of each key's home, among `count` buckets that start at the address `first`.
    fn homes(self, hasher: Hasher, keys: &[u64; LANES], count: u32, first: usize)
    -> [usize; LANES];

    /// The word of each key in its bucket, as [`Bucket::word_at`] gives it, or zero.
    fn words_of(self, buckets: [&Bucket; LANES], keys: &[u64; LANES]) -> [u64; LANES];

    /// A bit for each word that is zero.
    fn zeros(self, words: [u64; LANES]) -> u8;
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
    fn homes(
        self,
        hasher: Hasher,
        keys: &[u64; LANES],
        count: u32,
        first: usize,
    ) -> [usize; LANES] {
        keys.map(|key| first + hasher.home(key, count) as usize * size_of::<Bucket>())
    }

    #[inline(always)]
    fn words_of(self, buckets: [&Bucket; LANES], keys: &[u64; LANES]) -> [u64; LANES] {
        std::array::from_fn(|lane| {
            let (bucket, key) = (buckets[lane], keys[lane]);
            bucket.word_at(bucket.way_of(key), key).unwrap_or(0)
        })
    }

    #[inline(always)]
    fn zeros(self, words: [u64; LANES]) -> u8 {
        (0..LANES).fold(0, |bits, lane| bits | u8::from(words[lane] == 0) << lane)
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
    fn homes(
        self,
        hasher: Hasher,
        keys: &[u64; LANES],
        count: u32,
        first: usize,
    ) -> [usize; LANES] {
        // SAFETY: `self` proves that the processor has AVX2, and any bits are four words.
        unsafe {
            let all = |word: u64| _mm256_set1_epi64x(word.cast_signed());
            let times = |value, factor: u32| _mm256_mul_epu32(value, all(factor.into()));
            let upper = |value| _mm256_srli_epi64::<32>(value);
            let fold = |value| _mm256_xor_si256(value, upper(value));
            let [low, high, last] = hasher.factors;
            let keys =
                _mm256_xor_si256(transmute::<[u64; LANES], __m256i>(*keys), all(hasher.mask));
            let sum = _mm256_add_epi64(times(keys, low), times(upper(keys), high));
            let homes = upper(times(fold(times(fold(sum), last)), count));
            transmute(_mm256_add_epi64(
                _mm256_slli_epi64::<6>(homes),
                all(first as u64),
            ))
        }
    }

    #[inline(always)]
    fn words_of(self, [a, b, c, d]: [&Bucket; LANES], keys: &[u64; LANES]) -> [u64; LANES] {
        // SAFETY: `self` proves that the processor has AVX2, and any bits are four words.
        unsafe {
            let (a, b) = (masked_words(a, keys[0]), masked_words(b, keys[1]));
            let (c, d) = (masked_words(c, keys[2]), masked_words(d, keys[3]));
            // A key has one word at most, so each vector's lanes can be folded into one.
            let ab = _mm256_or_si256(_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b));
            let cd = _mm256_or_si256(_mm256_unpacklo_epi64(c, d), _mm256_unpackhi_epi64(c, d));
            transmute(_mm256_or_si256(
                _mm256_blend_epi32::<0xf0>(ab, cd),
                _mm256_permute2x128_si256::<0x21>(ab, cd),
            ))
        }
    }

    #[inline(always)]
    fn zeros(self, words: [u64; LANES]) -> u8 {
        // SAFETY: `self` proves that the processor has AVX2, and any bits are a vector.
        unsafe {
            let words = transmute::<[u64; LANES], __m256i>(words);
            let zeros = _mm256_cmpeq_epi64(words, _mm256_setzero_si256());
            _mm256_movemask_pd(_mm256_castsi256_pd(zeros)) as u8
        }
    }
}

/// The bucket's words, with zero for those of other keys. The keys are read before and after, so
/// that a reused slot cannot lend its word to another.
#[inline]
#[target_feature(enable = "avx2")]
fn masked_words(bucket: &Bucket, key: u64) -> __m256i {
    let words;
    // SAFETY: a bucket is four keys and four words, aligned, and x86 reads each as an atomic load
    // would, in order. It is assembly because Rust has no vector load that may race.
    unsafe {
        asm!(
            "vpcmpeqq {words}, {key}, ymmword ptr [{bucket}]",
            "vpand {words}, {words}, ymmword ptr [{bucket} + 32]",
            "vpcmpeqq {key}, {key}, ymmword ptr [{bucket}]",
            "vpand {words}, {words}, {key}",
            words = out(ymm_reg) words,
            key = inout(ymm_reg) _mm256_set1_epi64x(key.cast_signed()) => _,
            bucket = in(reg) bucket,
            options(readonly, nostack, preserves_flags),
        );
    }
    words
}
