"""Cooperative repair for Swerve switches, as an os-ken application.

    osken-manager swerve_repair.py [your other applications]

It keeps each host's edge switch and passes repair requests on, as `swerve controller` does. It
installs no flows and stores nothing: switches report their hosts whenever they connect.
"""

from typing import Any, Optional

from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import (
    CONFIG_DISPATCHER,
    DEAD_DISPATCHER,
    MAIN_DISPATCHER,
    set_ev_cls,
)
from os_ken.ofproto import ofproto_v1_3

MAX_HOSTS = 1 << 21

# The mesh's control frames, in format 1. A host is its VLAN, then its address.
SOURCE, KIND, VERSION, FLAGS = slice(6, 12), slice(14, 16), 16, 17
PATH_RECOVERY, REPAIR_REQUEST, REPAIR_DECLINE, HOST_REPORT = 1, 11, 12, 13
HOST_BYTES = 8
REPORT_COUNT, REPORT_HOSTS = slice(18, 20), 20
REPORT_AFRESH, REPORT_GONE = 1, 2
ASKER, SOUGHT, REQUEST_BYTES = slice(26, 32), slice(32, 40), 46

# A datapath id, and the frame for that switch.
Answer = tuple[int, bytes]


def rewritten(frame: bytes, source: bytes, kind: int) -> bytes:
    """The frame with another source address and kind."""
    between = frame[SOURCE.stop:KIND.start]
    return frame[:SOURCE.start] + source + between + kind.to_bytes(2, "big") + frame[KIND.stop:]


class Repairs:
    """The host table, and what to do about each frame from a switch."""

    def __init__(self) -> None:
        self.edge_of: dict[bytes, int] = {}
        self.address_of: dict[int, bytes] = {}

    def handle_frame(self, switch: int, frame: bytes) -> Optional[Answer]:
        if len(frame) < REPORT_HOSTS or frame[VERSION] != 1:
            return None
        kind = int.from_bytes(frame[KIND], "big")
        if kind == HOST_REPORT:
            self.address_of[switch] = frame[SOURCE]
            self._take_report(switch, frame)
        elif kind == REPAIR_REQUEST and len(frame) >= REQUEST_BYTES:
            self.address_of[switch] = frame[SOURCE]
            return self._answer(switch, frame)
        elif kind == REPAIR_DECLINE and len(frame) >= REQUEST_BYTES:
            # The table was stale: that switch no longer has the host.
            self._withdraw(switch, frame[SOUGHT])
            askers = (id_ for id_, address in self.address_of.items() if address == frame[ASKER])
            return next(((asker, frame) for asker in askers), None)
        return None

    def handle_disconnect(self, switch: int) -> None:
        self.address_of.pop(switch, None)
        self._forget_hosts(switch)

    def _answer(self, asker: int, request: bytes) -> Answer:
        host = request[SOUGHT]
        edge = self.edge_of.get(host, asker)
        if edge == asker:
            return asker, rewritten(request, request[SOURCE], REPAIR_DECLINE)
        return edge, rewritten(request, host[2:], PATH_RECOVERY)

    def _take_report(self, switch: int, report: bytes) -> None:
        end = REPORT_HOSTS + HOST_BYTES * int.from_bytes(report[REPORT_COUNT], "big")
        if end > len(report):
            return
        if report[FLAGS] & REPORT_AFRESH:
            self._forget_hosts(switch)
        for start in range(REPORT_HOSTS, end, HOST_BYTES):
            host = report[start:start + HOST_BYTES]
            if report[FLAGS] & REPORT_GONE:
                self._withdraw(switch, host)
            elif host in self.edge_of or len(self.edge_of) < MAX_HOSTS:
                self.edge_of[host] = switch

    def _withdraw(self, switch: int, host: bytes) -> None:
        """Another switch may have claimed the host since."""
        if self.edge_of.get(host) == switch:
            del self.edge_of[host]

    def _forget_hosts(self, switch: int) -> None:
        self.edge_of = {host: edge for host, edge in self.edge_of.items() if edge != switch}


class SwerveRepair(app_manager.OSKenApp):
    """Joins `Repairs` to the switches."""

    OFP_VERSIONS = [ofproto_v1_3.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.repairs = Repairs()
        self.switches: dict[int, Any] = {}

    # A switch reports its hosts once it has given its features, before os-ken's handshake ends.
    @set_ev_cls(ofp_event.EventOFPPacketIn, [CONFIG_DISPATCHER, MAIN_DISPATCHER])
    def packet_in(self, event: Any) -> None:
        message, switch = event.msg, event.msg.datapath
        if message.match.get("in_port") != ofproto_v1_3.OFPP_LOCAL or not switch.is_active:
            return
        self.switches[switch.id] = switch
        answer = self.repairs.handle_frame(switch.id, bytes(message.data))
        if answer is not None:
            self._send(*answer)
        self.logger.debug("%d hosts are known", len(self.repairs.edge_of))

    @set_ev_cls(ofp_event.EventOFPStateChange, DEAD_DISPATCHER)
    def disconnected(self, event: Any) -> None:
        switch = event.datapath
        # The switch may have connected again already.
        if self.switches.get(switch.id) is switch:
            del self.switches[switch.id]
            self.repairs.handle_disconnect(switch.id)

    def _send(self, datapath_id: int, frame: bytes) -> None:
        switch = self.switches[datapath_id]
        parser = switch.ofproto_parser
        switch.send_msg(
            parser.OFPPacketOut(
                switch,
                buffer_id=ofproto_v1_3.OFP_NO_BUFFER,
                in_port=ofproto_v1_3.OFPP_CONTROLLER,
                actions=[parser.OFPActionOutput(ofproto_v1_3.OFPP_LOCAL)],
                data=frame,
            )
        )
