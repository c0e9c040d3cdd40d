//! Carries out one request, or answers it with its error.

use swerve_dataplane::Time;
use swerve_dataplane::feature::openflow::{Action, Flow, Ingress, PacketOut};

use super::{Agent, Connection, ForSwitch, Task};
use crate::mesh;
use crate::openflow::wire::multipart::{Query, Reply};
use crate::openflow::wire::{Decoded, Failure, Kind, Message, Request, Role, port, reply};

impl Agent {
    pub(super) fn handle_message(&mut self, now: Time, from: &mut Connection, message: &Message) {
        if message.kind() == Some(Kind::Error) {
            self.counts.errors_received += 1;
            return;
        }
        self.counts.requests += 1;
        let outcome = Failure::IsSlave
            .unless(from.role != Role::Slave || !message.changes_the_switch())
            .and_then(|()| message.request())
            .and_then(|request| self.carry_out(now, from, message.xid(), request));
        if let Err(failure) = outcome {
            tracing::debug!(peer = %from.peer.address, ?failure, "OpenFlow request refused");
            self.counts.errors_sent += 1;
            from.session.send(message.error(failure));
        }
    }

    fn carry_out(
        &mut self,
        now: Time,
        from: &mut Connection,
        xid: u32,
        request: Request,
    ) -> Decoded<()> {
        match request {
            Request::Features => {
                from.introduced = true;
                from.session.send(reply::features(xid, self.datapath.0));
            }
            Request::GetConfig => from.session.send(reply::config(xid, self.miss_length)),
            Request::SetConfig { miss_length } => self.miss_length = miss_length,
            Request::Barrier => from.task = Some(Task::Barrier { xid }),
            Request::Role(role, generation) => {
                self.change_role(from, role.unwrap_or(from.role), role.and(Some(generation)))?;
                let reply = reply::role(xid, from.role, self.generation);
                from.session.send(reply);
            }
            Request::GetAsync => {
                let reply = reply::subscriptions(xid, from.subscriptions);
                from.session.send(reply);
            }
            Request::SetAsync(subscriptions) => from.subscriptions = subscriptions,
            Request::PacketOut {
                in_port,
                actions,
                frame,
            } => self.packet_out(in_port, actions, frame)?,
            Request::AddFlow(flow) => self.tables.add(now, flow)?,
            Request::ModifyFlows(selector, flow) => {
                let reset_counts = flow.flags & Flow::RESET_COUNTS != 0;
                (self.tables).modify(&selector, &flow.instructions, reset_counts)?;
            }
            Request::DeleteFlows(selector) => {
                let removed = self.tables.delete(now, &selector)?;
                self.announce_removed(removed, Some(from));
            }
            Request::AddGroup(id, group) => self.tables.add_group(now, id, group)?,
            Request::ModifyGroup(id, group) => self.tables.modify_group(id, group)?,
            Request::DeleteGroups(id) => {
                let removed = self.tables.delete_group(now, id)?;
                self.announce_removed(removed, Some(from));
            }
            Request::PortMod(change) => {
                let (port, config) = self.ports.modify(change)?;
                self.tables.set_port_config(port, config);
                self.announce_ports(Some(from));
            }
            Request::QueueConfig { port } => {
                self.ports.select(port).ok_or(Failure::QueuePort)?;
                from.session.send(reply::no_queues(xid, port));
            }
            Request::Query(query) => {
                let reply = self.look_up(now, query)?;
                from.task = Some(Task::Reply { xid, reply });
            }
            Request::NoChange => {}
        }
        Ok(())
    }

    /// There is one master at most, and an election older than the latest is refused (6.3.5).
    fn change_role(
        &mut self,
        connection: &mut Connection,
        role: Role,
        generation: Option<u64>,
    ) -> Decoded<()> {
        if let Some(generation) = generation.filter(|_| role != Role::Equal) {
            let is_current = |latest| generation.wrapping_sub(latest).cast_signed() >= 0;
            Failure::RoleStale.unless(self.generation.is_none_or(is_current))?;
            self.generation = Some(generation);
        }
        for other in self.connections.values_mut() {
            if role == Role::Master && other.role == Role::Master {
                other.role = Role::Slave;
            }
        }
        connection.role = role;
        Ok(())
    }

    fn packet_out(
        &mut self,
        in_port: u32,
        actions: Decoded<Vec<Action>>,
        frame: Vec<u8>,
    ) -> Decoded<()> {
        if mesh::is_control_frame(&self.bridge.settings(), &frame) {
            self.for_switch.push_back(ForSwitch::Frame(frame));
        } else {
            let ingress = match in_port {
                port::CONTROLLER | port::LOCAL | port::ANY => Ingress::Controller,
                _ => Ingress::Port(self.ports.id(in_port).ok_or(Failure::BadPort)?),
            };
            self.tables.packet_out(PacketOut {
                ingress,
                actions: actions?,
                frame,
            })?;
        }
        self.counts.packet_outs += 1;
        Ok(())
    }

    fn look_up(&self, now: Time, query: Query) -> Decoded<Reply> {
        Ok(match query {
            Query::Description => {
                Reply::description(&self.name, &self.bridge.settings().address.to_string())
            }
            Query::Flows(selector) => Reply::flows(self.tables.flows(now, &selector)?),
            Query::Aggregate(selector) => Reply::aggregate(&self.tables.flows(now, &selector)?),
            Query::Tables => Reply::tables(self.tables.table_stats()),
            Query::PortCounts { port } => {
                let ports = self.ports.select(port).ok_or(Failure::BadPort)?.into_iter();
                Reply::port_counts(ports.map(|port| self.ports.counts(now, port)).collect())
            }
            Query::Queues { port } => {
                self.ports.select(port).ok_or(Failure::QueuePort)?;
                Reply::no_queues()
            }
            Query::GroupCounts(id) => Reply::group_counts(self.tables.groups(now, id)),
            Query::Groups => Reply::groups(self.tables.groups(now, None)),
            Query::Ports => Reply::ports(self.ports.descriptions()),
            Query::Fixed(reply) => reply,
        })
    }
}
