//! The control core's side of the tables. So far it refuses every change.
#![allow(unused_variables, dead_code)]

use std::sync::Arc;

use super::*;
use crate::{Bridge, PortId, Time};

pub struct FlowTables(Arc<Bridge>);

impl FlowTables {
    pub fn new(bridge: Arc<Bridge>, packet_in_rate: u32) -> Self {
        Self(bridge)
    }
    pub fn add(&mut self, now: Time, flow: Flow) -> Result<(), FlowError> {
        Err(FlowError::TableFull)
    }
    pub fn modify(
        &mut self,
        selector: &Selector,
        instructions: &Instructions,
        reset_counts: bool,
    ) -> Result<(), FlowError> {
        Ok(())
    }
    pub fn delete(&mut self, now: Time, selector: &Selector) -> Result<Vec<Removed>, FlowError> {
        Ok(Vec::new())
    }
    pub fn expire(&mut self, now: Time) -> Vec<Removed> {
        Vec::new()
    }
    pub fn next_deadline(&self) -> Option<Time> {
        None
    }
    pub fn flows(&self, now: Time, selector: &Selector) -> Result<Vec<FlowStats>, FlowError> {
        Ok(Vec::new())
    }
    pub fn table_stats(&self) -> Vec<TableStats> {
        vec![TableStats::default(); TABLES.into()]
    }
    pub fn add_group(&mut self, now: Time, id: u32, group: Group) -> Result<(), FlowError> {
        Err(FlowError::OutOfGroups)
    }
    pub fn modify_group(&mut self, id: u32, group: Group) -> Result<(), FlowError> {
        Err(FlowError::UnknownGroup)
    }
    pub fn delete_group(&mut self, now: Time, id: Option<u32>) -> Result<Vec<Removed>, FlowError> {
        Ok(Vec::new())
    }
    pub fn groups(&self, now: Time, id: Option<u32>) -> Vec<GroupStats> {
        Vec::new()
    }
    pub fn port_config(&self, port: PortId) -> PortConfig {
        PortConfig::default()
    }
    pub fn set_port_config(&mut self, port: PortId, config: PortConfig) {}
    pub fn commit(&mut self) {}
    pub fn is_settled(&mut self) -> bool {
        true
    }
    pub fn has_room_for_packet_out(&self) -> bool {
        true
    }
    pub fn packet_out(&mut self, packet: PacketOut) -> Result<(), FlowError> {
        Err(FlowError::Busy)
    }
    pub fn poll_wake_workers(&mut self) -> bool {
        false
    }
    pub fn poll_packet_in(&mut self) -> Option<PacketIn> {
        None
    }
}
