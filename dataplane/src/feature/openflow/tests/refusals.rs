//! Each limit and each kind of bad input has its error.

use super::Field::*;
use super::FlowError::*;
use super::GroupKind::*;
use super::*;

const NOW: Time = Time::ZERO;

#[test]
fn bad_matches() {
    for (fields, error) in [
        (vec![(EthDst, 1, None), (EthDst, 1, None)], DuplicateField),
        (vec![(VlanVid, 0x2000, None)], BadValue),
        (vec![(EthType, 0, Some(0xff00))], BadMask),
        (vec![(EthDst, 3, Some(1))], ValueOutsideMask),
        (vec![(Ipv4Dst, 1, None)], MissingPrerequisite),
        (
            vec![(VlanVid, 0, None), (VlanPcp, 1, None)],
            MissingPrerequisite,
        ),
        (
            vec![
                (EthType, 0x800, None),
                (IpProto, 17, None),
                (TcpDst, 1, None),
            ],
            MissingPrerequisite,
        ),
    ] {
        assert_eq!(Match::new(fields), Err(error));
    }
    let fields = [
        (EthType, 0x806, None),
        (ArpOp, 2, None),
        (ArpTpa, 0x100, Some(0xf00)),
    ];
    assert!(
        Match::new(fields.into_iter().rev())
            .unwrap()
            .fields()
            .eq(fields)
    );
}

#[test]
fn bad_flows() {
    let (mut tables, _) = empty_tables();
    for (actions, error) in [
        (vec![to(4)], BadOutPort),
        (vec![Action::Output(Output::Table)], BadOutPort),
        (vec![Action::Group(1)], BadOutGroup),
        (vec![Action::PushVlan(0x800)], BadTagType),
        (vec![Action::SetField(EthType, 1)], BadSetField),
        (vec![Action::SetField(VlanPcp, 8)], BadSetValue),
        (vec![Action::SetField(TcpDst, 8)], MatchInconsistent),
        (vec![to(1); MAX_ACTIONS + 1], TooManyActions),
    ] {
        assert_eq!(tables.add(NOW, flow(0, &[], &actions)), Err(error));
    }
    for (table, goto, error) in [
        (TABLES, None, BadTable),
        (3, Some(3), BadGoto),
        (3, Some(TABLES), BadGoto),
    ] {
        let instructions = Instructions {
            goto,
            ..Instructions::default()
        };
        assert_eq!(
            tables.add(
                NOW,
                Flow {
                    table,
                    instructions,
                    ..Flow::default()
                }
            ),
            Err(error)
        );
    }
    assert_eq!(tables.flows(NOW, &Selector::default()), Ok(Vec::new()));
}

#[test]
fn full_tables_still_take_a_replacement() {
    let (mut tables, _) = empty_tables();
    let masked = |mask| Flow {
        matches: Match::new([(Metadata, 0, Some(mask))]).unwrap(),
        ..Flow::default()
    };
    (0..MAX_MASKS as u128).for_each(|mask| tables.add(NOW, masked(mask)).unwrap());
    assert_eq!(tables.add(NOW, masked(u128::MAX)), Err(TableFull));
    for priority in 1..=(MAX_FLOWS - MAX_MASKS) as u16 {
        tables
            .add(
                NOW,
                Flow {
                    table: 1,
                    priority,
                    ..Flow::default()
                },
            )
            .unwrap();
    }
    assert_eq!(
        tables.add(
            NOW,
            Flow {
                table: 2,
                ..Flow::default()
            }
        ),
        Err(TableFull)
    );
    assert_eq!(tables.add(NOW, masked(1)), Ok(()));
}

#[test]
fn bad_groups_and_chains() {
    let (mut tables, _) = empty_tables();
    let leading_to = |id| group(Indirect, &[&[Action::Group(id)]]);
    tables.add_group(NOW, 1, group(All, &[])).unwrap();
    tables.add_group(NOW, 9, group(All, &[])).unwrap();
    (2..=4).for_each(|id| tables.add_group(NOW, id, leading_to(id - 1)).unwrap());
    for (id, group, error) in [
        (1, group(All, &[]), GroupExists),
        (u32::MAX, group(All, &[]), InvalidGroup),
        (5, group(Indirect, &[]), InvalidGroup),
        (5, group(All, &[&[][..]; MAX_BUCKETS + 1]), OutOfBuckets),
        (5, group(FastFailover, &[&[to(1)]]), BadWatch),
        (5, leading_to(6), BadOutGroup),
        (5, leading_to(5), GroupLoop),
        (5, leading_to(4), ChainTooLong),
    ] {
        assert_eq!(tables.add_group(NOW, id, group), Err(error));
    }
    assert_eq!(tables.modify_group(1, leading_to(3)), Err(GroupLoop));
    assert_eq!(tables.modify_group(1, leading_to(9)), Err(ChainTooLong));
    assert_eq!(tables.modify_group(5, leading_to(9)), Err(UnknownGroup));
    assert_eq!(tables.delete_group(NOW, Some(3)), Err(ChainedGroup));

    tables.add(NOW, flow(1, &[], &[Action::Group(3)])).unwrap();
    tables.add(NOW, flow(2, &[], &[Action::Group(4)])).unwrap();
    assert_eq!(tables.groups(NOW, Some(3))[0].references, 2);
    for (id, priority) in [(Some(4), 2), (None, 1)] {
        let removed = tables.delete_group(NOW, id).unwrap();
        let removed = removed
            .iter()
            .map(|gone| (gone.reason, gone.stats.flow.priority));
        assert!(removed.eq([(RemovalReason::GroupDelete, priority)]));
    }
    (0..MAX_GROUPS as u32).for_each(|id| tables.add_group(NOW, id, group(All, &[])).unwrap());
    assert_eq!(
        tables.add_group(NOW, 5000, group(All, &[])),
        Err(OutOfGroups)
    );
}
