"""An ordinary learning switch, which knows nothing of Swerve."""

from typing import Any

from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet.ethernet import ethernet
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages


def install(switch: Any, priority: int, port: int, **fields: Any) -> None:
    output = messages.OFPActionOutput(port, of.OFPCML_NO_BUFFER)
    apply = messages.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, [output])
    match = messages.OFPMatch(**fields)
    switch.send_msg(
        messages.OFPFlowMod(switch, priority=priority, match=match, instructions=[apply])
    )


class LearningSwitch(app_manager.OSKenApp):
    OFP_VERSIONS = [of.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.port_of: dict[tuple[int, str], int] = {}

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def ask_for_every_miss(self, event: Any) -> None:
        install(event.msg.datapath, 0, of.OFPP_CONTROLLER)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def learn_and_forward(self, event: Any) -> None:
        packet, switch = event.msg, event.msg.datapath
        header, in_port = ethernet.parser(packet.data)[0], packet.match["in_port"]
        self.port_of[switch.id, header.src] = in_port
        out_port = self.port_of.get((switch.id, header.dst), of.OFPP_FLOOD)
        if out_port != of.OFPP_FLOOD:
            install(switch, 1, out_port, eth_src=header.src, eth_dst=header.dst)
        actions = [messages.OFPActionOutput(out_port)]
        switch.send_msg(
            messages.OFPPacketOut(switch, packet.buffer_id, in_port, actions, packet.data)
        )
