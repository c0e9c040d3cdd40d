//! Matches, and the OXM fields that they and set-field actions hold (7.2.3).

use swerve_dataplane::feature::openflow::{Field, Match};

use super::{Decoded, Failure, Reader, Writer};

const OXM_MATCH: u16 = 1;
const BASIC_CLASS: u16 = 0x8000;

/// A field, its value and its mask.
pub(super) type Term = (Field, u128, Option<u128>);

/// The fields of a match, which is passed over with its padding.
pub(super) fn read_fields<'a>(message: &mut Reader<'a>) -> Decoded<Reader<'a>> {
    let (kind, length) = (message.u16()?, usize::from(message.u16()?));
    Failure::MatchType.unless(kind == OXM_MATCH)?;
    Failure::MatchLength.unless(length >= 4)?;
    let padded = message.take(length.next_multiple_of(8) - 4);
    let padded = padded.or(Err(Failure::MatchLength))?;
    Ok(Reader::new(&padded[..length - 4], Failure::MatchLength))
}

pub(super) fn read(message: &mut Reader) -> Decoded<Match> {
    let (mut fields, mut terms) = (read_fields(message)?, Vec::new());
    while !fields.is_empty() {
        terms.push(read_term(&mut fields)?.ok_or(Failure::MatchField)?);
    }
    Ok(Match::new(terms)?)
}

/// `None` for a field that is not supported.
pub(super) fn read_term(fields: &mut Reader) -> Decoded<Option<Term>> {
    let (class, number, length) = (fields.u16()?, fields.u8()?, fields.u8()?);
    let mut payload = fields.remainder(length.into(), 0)?;
    let Some(field) = Field::from_repr(number >> 1).filter(|_| class == BASIC_CLASS) else {
        return Ok(None);
    };
    let append = |number: u128, byte: &u8| number << 8 | u128::from(*byte);
    let mut next = || Ok::<_, Failure>(payload.take(field.size())?.iter().fold(0, append));
    let value = next()?;
    let mask = (number & 1 == 1).then(next).transpose()?;
    payload.end(0)?;
    Ok(Some((field, value, mask)))
}

impl Writer {
    pub(super) fn matches(&mut self, terms: impl IntoIterator<Item = Term>) -> &mut Self {
        self.element(OXM_MATCH, |out| out.each(terms, Self::term))
            .align()
    }

    pub(super) fn term(&mut self, (field, value, mask): Term) -> &mut Self {
        self.field_header(field, mask.is_some())
            .each([value].into_iter().chain(mask), |out, number| {
                out.bytes(&number.to_be_bytes()[16 - field.size()..])
            })
    }

    pub(super) fn field_header(&mut self, field: Field, masked: bool) -> &mut Self {
        self.u16(BASIC_CLASS)
            .u8((field as u8) << 1 | u8::from(masked))
            .u8((field.size() as u8) << u8::from(masked))
    }
}
