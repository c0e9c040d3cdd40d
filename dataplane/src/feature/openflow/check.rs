//! Refuses actions and instructions that a worker could not run.

use super::{Action, Field, FlowError, Instructions, MAX_ACTIONS, Match, Output, TABLES};
use crate::PortSet;
use crate::wire::ethernet::{ETHER_TYPE_SERVICE_TAG, ETHER_TYPE_VLAN};

/// What actions may name.
pub(super) struct Targets<'a> {
    pub ports: PortSet,
    pub has_group: &'a dyn Fn(u32) -> bool,
    /// Only a Packet-Out may go to the first table.
    pub table: bool,
}

impl Targets<'_> {
    pub fn check_actions(&self, actions: &[Action]) -> Result<(), FlowError> {
        if actions.len() > MAX_ACTIONS {
            return Err(FlowError::TooManyActions);
        }
        actions
            .iter()
            .find_map(|action| self.fault(*action))
            .map_or(Ok(()), Err)
    }

    fn fault(&self, action: Action) -> Option<FlowError> {
        Some(match action {
            Action::Output(Output::Port(port)) if !self.ports.has(port) => FlowError::BadOutPort,
            Action::Output(Output::Table) if !self.table => FlowError::BadOutPort,
            Action::Group(id) if !(self.has_group)(id) => FlowError::BadOutGroup,
            Action::PushVlan(ETHER_TYPE_VLAN | ETHER_TYPE_SERVICE_TAG) => return None,
            Action::PushVlan(_) => FlowError::BadTagType,
            Action::SetField(field, _) if !field.is_settable() => FlowError::BadSetField,
            Action::SetField(field, value) if value > field.exact() => FlowError::BadSetValue,
            _ => return None,
        })
    }

    pub fn check_flow(
        &self,
        table: u8,
        matches: &Match,
        instructions: &Instructions,
    ) -> Result<(), FlowError> {
        if table >= TABLES {
            return Err(FlowError::BadTable);
        }
        if instructions
            .goto
            .is_some_and(|next| next <= table || next >= TABLES)
        {
            return Err(FlowError::BadGoto);
        }
        self.check_actions(&instructions.apply)?;
        self.check_actions(&instructions.write)?;
        // A tag may have been pushed since the match, in this table or an earlier one.
        let is_inconsistent = |action: &Action| matches!(action, Action::SetField(field, _) if *field != Field::VlanPcp && !field.is_in(&matches.value));
        match instructions.actions().any(is_inconsistent) {
            true => Err(FlowError::MatchInconsistent),
            false => Ok(()),
        }
    }
}
