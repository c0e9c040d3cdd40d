-- Wireshark dissector for the frames of Swerve's packet rings, wire version 1.
-- Copy it to the personal Lua plugin folder, or run: tshark -X lua_script:swerve-rpr.lua

local rpr = Proto("swerve_rpr", "Swerve packet ring")

local VERSION = 1
local ETHER_TYPE = 0x88b6
local DATA, LEARNING, KEEPALIVE, TOPOLOGY = 1, 2, 3, 4
--- The part of the ring's header that follows the EtherType.
local HEADER_SIZE = 10

---@type table<integer, string>
local kinds = { "Data", "Learning", "Keepalive", "Topology", "Echo Request", "Echo Reply" }
---@type table<integer, string>
local span_states = { [0] = "Failed", "Up", "Waits to restore" }

---@type table<string, Field>
local fields = {
    version = ProtoField.uint8("swerve_rpr.version", "Version"),
    ttl = ProtoField.uint8("swerve_rpr.ttl", "TTL"),
    kind = ProtoField.uint8("swerve_rpr.kind", "Kind", base.DEC, kinds),
    ringlet = ProtoField.uint8("swerve_rpr.ringlet", "Ringlet", base.DEC, { [0] = "East", "West" }, 1),
    wrapped = ProtoField.bool("swerve_rpr.wrapped", "Wrapped", 8, nil, 2),
    reflooded = ProtoField.bool("swerve_rpr.reflooded", "Reflooded", 8, nil, 4),
    ttl_base = ProtoField.uint8("swerve_rpr.ttl_base", "TTL as sent"),
    reach = ProtoField.uint8("swerve_rpr.reach", "Reach"),
    check = ProtoField.uint16("swerve_rpr.check", "Header check", base.HEX),
    vlan = ProtoField.uint16("swerve_rpr.vlan", "VLAN"),
    client = ProtoField.ether("swerve_rpr.client", "Client"),
    session = ProtoField.uint32("swerve_rpr.session", "Session", base.HEX),
    heard = ProtoField.uint32("swerve_rpr.heard", "Session heard", base.HEX),
    interval = ProtoField.uint32("swerve_rpr.interval", "Interval (microseconds)"),
    hops = ProtoField.uint8("swerve_rpr.hops", "Hops before the congested span"),
    fair_rate = ProtoField.uint32("swerve_rpr.fair_rate", "Fair rate (kbit/s)"),
    sequence = ProtoField.uint32("swerve_rpr.sequence", "Sequence"),
    enhanced = ProtoField.bool("swerve_rpr.enhanced", "Enhanced bridge", 8, nil, 1),
    east_state = ProtoField.uint8("swerve_rpr.east_state", "East span", base.DEC, span_states),
    east = ProtoField.ether("swerve_rpr.east", "East neighbour"),
    west_state = ProtoField.uint8("swerve_rpr.west_state", "West span", base.DEC, span_states),
    west = ProtoField.ether("swerve_rpr.west", "West neighbour"),
    name = ProtoField.string("swerve_rpr.name", "Station name"),
    number = ProtoField.uint32("swerve_rpr.number", "Echo number"),
}
rpr.fields = fields

local malformed = ProtoExpert.new("swerve_rpr.malformed", "Truncated", expert.group.MALFORMED, expert.severity.ERROR)
local bad_check = ProtoExpert.new("swerve_rpr.bad_check", "Bad header check", expert.group.CHECKSUM,
    expert.severity.ERROR)
local unknown = ProtoExpert.new("swerve_rpr.unknown", "Unknown version or kind", expert.group.UNDECODED,
    expert.severity.WARN)
rpr.experts = { malformed, bad_check, unknown }

local ethernet = Dissector.get("eth_withoutfcs")
local destinations, sources = Field.new("eth.dst"), Field.new("eth.src")

--- Adds the next `size` bytes as the named field, if one is named. Raises an error past the end.
---@alias TakeRing fun(name: string?, size: integer): TvbRange

--- The check covers the stations' addresses, which the Ethernet dissector has taken.
---@param header TvbRange
---@return boolean
local function is_sound(header)
    local sum = ETHER_TYPE
    for _, range in ipairs({ destinations().range, sources().range, header }) do
        for offset = 0, range:len() - 2, 2 do
            sum = sum + range:range(offset, 2):uint()
        end
    end
    return sum % 0xffff == 0
end

---@param take TakeRing
---@param kind integer
---@return string summary
local function body(take, kind)
    if kind == LEARNING then
        local count = take(nil, 1):uint()
        for _ = 1, count do
            take("vlan", 2)
            take("client", 6)
        end
        return string.format(" of %d", count)
    elseif kind == KEEPALIVE then
        take("session", 4)
        take("heard", 4)
        take("interval", 4)
        for _ = 1, take(nil, 1):uint() do
            take("hops", 1)
            take("fair_rate", 4)
        end
    elseif kind == TOPOLOGY then
        take("session", 4)
        take("sequence", 4)
        take("enhanced", 1)
        for _, side in ipairs({ "east", "west" }) do
            take(side .. "_state", 1)
            take(side, 6)
        end
        return " of " .. take("name", take(nil, 1):uint()):string()
    else
        take("number", 4)
    end
    return ""
end

---@param buffer Tvb
---@param packet Pinfo
---@param root TreeItem
function rpr.dissector(buffer, packet, root)
    local tree, offset = root:add(rpr, buffer()), 0
    ---@param name string?
    ---@param size integer
    ---@return TvbRange
    local function take(name, size)
        local range = buffer(offset, size)
        offset = offset + size
        if name then
            tree:add(fields[name], range)
        end
        return range
    end
    packet.cols.protocol = "Swerve RPR"
    local whole, has_client_frame = pcall(function()
        local version = take("version", 1):uint()
        take("ttl", 1)
        local kind, flags = take("kind", 1):uint(), take(nil, 1)
        if version ~= VERSION or not kinds[kind] then
            tree:add_proto_expert_info(unknown)
            return false
        end
        for _, name in ipairs({ "ringlet", "wrapped", "reflooded" }) do
            tree:add(fields[name], flags)
        end
        take("ttl_base", 1)
        take("reach", 1)
        take(nil, 2)
        take("check", 2)
        if not is_sound(buffer(0, HEADER_SIZE)) then
            tree:add_proto_expert_info(bad_check)
            return false
        end
        packet.cols.info = kinds[kind] .. (kind == DATA and "" or body(take, kind))
        return kind == DATA
    end)
    if not whole then
        tree:add_proto_expert_info(malformed)
    elseif has_client_frame and buffer:len() > HEADER_SIZE then
        tree:set_len(HEADER_SIZE)
        ethernet:call(buffer(HEADER_SIZE):tvb(), packet, root)
    end
end

DissectorTable.get("ethertype"):add(ETHER_TYPE, rpr)
