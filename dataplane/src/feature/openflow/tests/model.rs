//! Random changes, against a list of flows that is scanned field by field.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::Field::*;
use super::*;
use crate::feature::openflow::field::Key;

/// Few fields and values, so that flows often meet.
const FIELDS: [Field; 4] = [EthDst, Metadata, Ipv6Src, UdpDst];
const UDP_IN_IPV6: [(Field, u128); 2] = [(EthType, 0x86dd), (IpProto, 17)];

type Fields = BTreeMap<Field, (u128, u128)>;

/// Spreads two bits to both ends of the field.
fn spread(field: Field, bits: u8) -> u128 {
    u128::from(bits & 1) | (u128::from(bits >> 1) * (field.exact() / 2 + 1))
}

fn random_match(random: &mut Rng) -> Match {
    let masked = FIELDS.map(|field| {
        let mask = spread(field, random.u8(..4) * u8::from(random.bool()));
        (field, spread(field, random.u8(..4)) & mask, Some(mask))
    });
    Match::new(
        UDP_IN_IPV6
            .map(|(field, value)| (field, value, None))
            .into_iter()
            .chain(masked),
    )
    .unwrap()
}

fn fields_of(matches: &Match) -> Fields {
    let entry = |(field, value, mask): (Field, _, Option<_>)| {
        (field, (value, mask.unwrap_or(field.exact())))
    };
    matches.fields().map(entry).collect()
}

/// Whether `test` holds for the values and masks that both give each field.
fn in_all_fields(a: &Match, b: &Match, test: fn((u128, u128), (u128, u128)) -> bool) -> bool {
    let (a, b) = (fields_of(a), fields_of(b));
    let of = |fields: &Fields, field| fields.get(field).copied().unwrap_or_default();
    FIELDS
        .iter()
        .all(|field| test(of(&a, field), of(&b, field)))
}

fn is_selected(flow: &Flow, selector: &Selector) -> bool {
    let by_match = match selector.strict {
        Some(priority) => {
            priority == flow.priority
                && in_all_fields(&flow.matches, &selector.matches, |a, b| a == b)
        }
        None => in_all_fields(&flow.matches, &selector.matches, |(value, mask), wanted| {
            mask & wanted.1 == wanted.1 && value & wanted.1 == wanted.0
        }),
    };
    let has = |output| flow.instructions.apply.contains(&Action::Output(output));
    by_match
        && selector.table.is_none_or(|table| table == flow.table)
        && flow.cookie & selector.cookie_mask == selector.cookie & selector.cookie_mask
        && selector.out_port.is_none_or(has)
}

struct Trial {
    random: Rng,
    tables: FlowTables,
    /// With the time when each was added.
    model: Vec<(Flow, Time)>,
    now: Time,
}

impl Trial {
    fn add(&mut self, cookie: u64) {
        let random = &mut self.random;
        let new = Flow {
            table: random.u8(..2),
            matches: random_match(random),
            cookie,
            hard_timeout: random.u16(..40),
            flags: Flow::CHECK_OVERLAP * u16::from(random.u8(..4) == 0),
            ..flow(random.u16(..6), &[], &[to(random.u8(..4))])
        };
        let rivals = |old: &Flow| (old.table, old.priority) == (new.table, new.priority);
        let overlaps = |old: &Flow| {
            in_all_fields(&old.matches, &new.matches, |a, b| {
                (a.0 ^ b.0) & a.1 & b.1 == 0
            })
        };
        let is_replaced = |(old, _): &(Flow, _)| rivals(old) && old.matches == new.matches;
        let is_refused = new.flags != 0
            && !self.model.iter().any(is_replaced)
            && self
                .model
                .iter()
                .any(|(old, _)| rivals(old) && overlaps(old));
        assert_eq!(
            self.tables.add(self.now, new.clone()).err(),
            is_refused.then_some(FlowError::Overlap)
        );
        if !is_refused {
            self.model.retain(|old| !is_replaced(old));
            self.model.push((new, self.now));
        }
    }

    fn selector(&mut self) -> Selector {
        let random = &mut self.random;
        let known = random.choice(&self.model).filter(|_| random.bool());
        Selector {
            table: random.bool().then(|| random.u8(..2)),
            matches: known.map_or_else(|| random_match(random), |(flow, _)| flow.matches),
            strict: random
                .bool()
                .then(|| known.map_or(0, |(flow, _)| flow.priority)),
            cookie: random.u64(..),
            cookie_mask: random.u64(..2),
            out_port: (random.u8(..4) == 0).then_some(Output::Port(PortId(1))),
            out_group: None,
        }
    }

    fn modify(&mut self) {
        let selector = Selector {
            table: Some(0),
            ..self.selector()
        };
        let new = flow(0, &[], &[to(self.random.u8(..4))]).instructions;
        self.tables.modify(&selector, &new, false).unwrap();
        for (flow, _) in self
            .model
            .iter_mut()
            .filter(|(flow, _)| is_selected(flow, &selector))
        {
            flow.instructions = new.clone();
        }
    }

    fn delete(&mut self) {
        let selector = self.selector();
        let removed = self.tables.delete(self.now, &selector).unwrap();
        let expected = self
            .model
            .extract_if(.., |(flow, _)| is_selected(flow, &selector));
        assert_eq!(removed.len(), expected.count());
    }

    fn wait(&mut self) {
        self.now = self.now + Duration::from_millis(self.random.u64(..1500));
        let is_over = |(flow, added): &mut (Flow, Time)| {
            flow.hard_timeout != 0 && (self.now - *added).as_secs() >= flow.hard_timeout.into()
        };
        assert_eq!(
            self.tables.expire(self.now).len(),
            self.model.extract_if(.., is_over).count()
        );
    }

    fn compare(&mut self, shared: &SharedTables) {
        let mut flows = self.tables.flows(self.now, &Selector::default()).unwrap();
        flows.sort_by_key(|stats| stats.flow.cookie);
        assert!(
            flows
                .iter()
                .map(|stats| &stats.flow)
                .eq(self.model.iter().map(|(flow, _)| flow))
        );

        self.tables.commit();
        let mut key = || {
            exactly(
                &[
                    &UDP_IN_IPV6[..],
                    &FIELDS.map(|field| (field, spread(field, self.random.u8(..4)))),
                ]
                .concat(),
            )
            .value
        };
        let keys: [Key; 16] = std::array::from_fn(|_| key());
        let in_table: Vec<_> = self
            .model
            .iter()
            .filter(|(flow, _)| flow.table == 0)
            .map(|(flow, _)| (flow, fields_of(&flow.matches)))
            .collect();
        let classifier = shared.snapshot.load().tables[0].clone();
        for (key, in_burst) in keys
            .iter()
            .zip(classifier.find_burst(keys.len(), |at| &keys[at]))
        {
            let fits = |fields: &Fields| {
                fields
                    .iter()
                    .all(|(field, (value, mask))| key.get(*field) & mask == *value)
            };
            let hits = || {
                in_table
                    .iter()
                    .filter(|(_, fields)| fits(fields))
                    .map(|(flow, _)| flow)
            };
            for found in [in_burst, classifier.find(key)] {
                assert_eq!(
                    found.map(|rule| rule.priority),
                    hits().map(|flow| flow.priority).max()
                );
                assert!(found.is_none_or(|rule| hits().any(|flow| (
                    flow.cookie,
                    &flow.instructions
                ) == (
                    rule.cookie,
                    &rule.instructions
                ))));
            }
        }
    }
}

#[test]
fn the_tables_agree_with_a_scanned_list() {
    for seed in 0..4 {
        let (tables, shared) = empty_tables();
        let mut trial = Trial {
            random: Rng::with_seed(seed),
            tables,
            model: Vec::new(),
            now: Time::ZERO,
        };
        for step in 0..600 {
            match trial.random.u8(..10) {
                0 => trial.modify(),
                1 => trial.delete(),
                2 => trial.wait(),
                _ => trial.add(step),
            }
            if step % 4 == 0 {
                trial.compare(&shared);
            }
        }
        assert!(trial.model.len() > 10);
    }
}
