//! Which frames a flow is for: a value and a mask over the fields.

use strum::IntoEnumIterator;

use super::field::Key;
use super::{Field, FlowError};

/// The default matches every frame. Matches sort by mask first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Match {
    pub(super) mask: Key,
    pub(super) value: Key,
}

impl Match {
    /// From each field's value and mask, in any order. No mask means the whole field.
    pub fn new(
        fields: impl IntoIterator<Item = (Field, u128, Option<u128>)>,
    ) -> Result<Self, FlowError> {
        let mut fields: Vec<_> = fields.into_iter().collect();
        // A field's prerequisites have lower numbers than it has.
        fields.sort_by_key(|(field, ..)| *field);
        if fields.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return Err(FlowError::DuplicateField);
        }
        let mut new = Self::default();
        for (field, value, mask) in fields {
            let mask = mask.unwrap_or(u128::MAX) & field.exact();
            if value > field.exact() {
                return Err(FlowError::BadValue);
            } else if mask != field.exact() && !field.is_maskable() {
                return Err(FlowError::BadMask);
            } else if value & !mask != 0 {
                return Err(FlowError::ValueOutsideMask);
            } else if !field.is_in(&new.value) {
                return Err(FlowError::MissingPrerequisite);
            }
            new.value.set(field, value);
            new.mask.set(field, mask);
        }
        Ok(new)
    }

    /// What [`Match::new`] takes, prerequisites first.
    pub fn fields(&self) -> impl Iterator<Item = (Field, u128, Option<u128>)> {
        Field::iter()
            .filter(|field| field.is_in(&self.value) && self.mask.get(*field) != 0)
            .map(|field| {
                let mask = Some(self.mask.get(field)).filter(|mask| *mask != field.exact());
                (field, self.value.get(field), mask)
            })
    }

    /// Whether every frame that `other` matches, this matches too.
    pub(super) fn covers(&self, other: &Self) -> bool {
        other.mask.masked(&self.mask) == self.mask && other.value.masked(&self.mask) == self.value
    }

    /// Whether one frame could match both.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.value.masked(&other.mask) == other.value.masked(&self.mask)
    }
}
