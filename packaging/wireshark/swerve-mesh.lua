-- Wireshark dissector for the control frames of Swerve's mesh, wire version 1.
-- Copy it to the personal Lua plugin folder, or run: tshark -X lua_script:swerve-mesh.lua

local mesh = Proto("swerve", "Swerve mesh")

local VERSION = 1
local DEFAULT_ETHER_TYPE = 0x88b5
local PATH_RECOVERY, HELLO, SEGMENT, HOST_REPORT = 1, 2, 10, 13
local PORT_PROBE = 14
local BEACON, STANDBY_PROBE, PORT_CHANGE, HOST_LIST, TEACHING = 15, 16, 17, 18, 19
local CHALLENGE, CHALLENGE_RESPONSE = 20, 21
local HAS_TRAILER, IS_SEALED, SEAL_SIZE = 4, 0x80, 32
local END_ITEM, VLANS_ITEM, AGEING_ITEM, SUPER_FRAMES_ITEM = 0, 1, 2, 3
local NATIVE_ITEM, MTU_ITEM = 4, 5

---@type table<integer, string>
local kinds = {
    [PATH_RECOVERY] = "Path Recovery",
    [HELLO] = "Hello",
    [3] = "Path Fail",
    [4] = "Path Request",
    [5] = "Path Reply",
    [6] = "Path Check",
    [7] = "Path Withdraw",
    [8] = "Host Notice",
    [9] = "Loop Probe",
    [SEGMENT] = "Segment",
    [11] = "Repair Request",
    [12] = "Repair Decline",
    [HOST_REPORT] = "Host Report",
    [CHALLENGE] = "Challenge",
    [CHALLENGE_RESPONSE] = "Challenge Response",
    [PORT_PROBE] = "Port Probe",
    [BEACON] = "Beacon",
    [STANDBY_PROBE] = "Standby Probe",
    [PORT_CHANGE] = "Port Change",
    [HOST_LIST] = "Host List",
    [TEACHING] = "Teaching",
}

--- The names of each kind's flags, lowest bit first.
---@type table<integer, string[]>
local flags_of = {
    [HELLO] = { "ready", "edge_only", "trailer" },
    [3] = { "proxy" },
    [4] = { "proxy", "vouched" },
    [6] = { "routed" },
    [7] = { "moved" },
    [9] = { "flood" },
    [SEGMENT] = { "follows_probes" },
    [HOST_REPORT] = { "afresh", "gone" },
    [STANDBY_PROBE] = { "waiting", "on_behalf" },
    [PORT_CHANGE] = { "takeover", "wide" },
    [HOST_LIST] = { "cut_off" },
}

--- What the second address means, in the kinds that have one.
---@type table<integer, string>
local second_address_of = { [3] = "source", [4] = "wanted", [11] = "source" }

local fields = {
    kind = ProtoField.uint16("swerve.kind", "Kind", base.DEC, kinds),
    version = ProtoField.uint8("swerve.version", "Version"),
    ready = ProtoField.bool("swerve.ready", "Takes data", 8, nil, 1),
    edge_only = ProtoField.bool("swerve.edge_only", "Edge only", 8, nil, 2),
    trailer = ProtoField.bool("swerve.trailer", "Has a trailer", 8, nil, HAS_TRAILER),
    proxy = ProtoField.bool("swerve.proxy", "A proxy may answer", 8, nil, 1),
    vouched = ProtoField.bool("swerve.vouched", "Offers a route", 8, nil, 2),
    routed = ProtoField.bool("swerve.routed", "Sender routes this way", 8, nil, 1),
    moved = ProtoField.bool("swerve.moved", "Host has moved", 8, nil, 1),
    flood = ProtoField.bool("swerve.flood", "Follows floods", 8, nil, 1),
    afresh = ProtoField.bool("swerve.afresh", "Replaces earlier reports", 8, nil, 1),
    gone = ProtoField.bool("swerve.gone", "Hosts have gone", 8, nil, 2),
    follows_probes = ProtoField.bool("swerve.follows_probes", "No earlier release on its way", 8, nil, 1),
    waiting = ProtoField.bool("swerve.waiting", "Its port does not forward", 8, nil, 1),
    on_behalf = ProtoField.bool("swerve.on_behalf", "Made by a peer of its port", 8, nil, 2),
    takeover = ProtoField.bool("swerve.takeover", "Takeover", 8, nil, 1),
    wide = ProtoField.bool("swerve.wide", "Concerns other plain switches", 8, nil, 2),
    cut_off = ProtoField.bool("swerve.cut_off", "Hosts of a lost port", 8, nil, 1),
    number = ProtoField.uint32("swerve.number", "Random number", base.HEX),
    sweep = ProtoField.uint8("swerve.sweep", "Sweep"),
    shift = ProtoField.uint16("swerve.shift", "Shift of VLAN ids"),
    hops = ProtoField.uint8("swerve.hops", "Hops"),
    crossings = ProtoField.uint8("swerve.crossings", "Plain switches crossed"),
    count = ProtoField.uint16("swerve.count", "Hosts"),
    switch = ProtoField.ether("swerve.switch", "Switch"),
    port = ProtoField.uint16("swerve.port", "Port"),
    session = ProtoField.uint32("swerve.session", "Session", base.HEX),
    echo = ProtoField.uint32("swerve.echo", "Session heard", base.HEX),
    interval = ProtoField.uint32("swerve.interval", "Interval (microseconds)"),
    clock = ProtoField.uint64("swerve.clock", "Clock (microseconds)"),
    sent = ProtoField.uint64("swerve.sent", "Sent (nanoseconds)"),
    switch_name = ProtoField.string("swerve.switch_name", "Switch name"),
    port_name = ProtoField.string("swerve.port_name", "Port name"),
    item = ProtoField.uint8("swerve.item", "Trailer item", base.DEC, {
        [END_ITEM] = "End",
        [VLANS_ITEM] = "VLANs",
        [AGEING_ITEM] = "Ageing time",
        [SUPER_FRAMES_ITEM] = "Takes super-frames",
        [NATIVE_ITEM] = "Native VLANs",
        [MTU_ITEM] = "MTU",
    }),
    ageing = ProtoField.uint16("swerve.ageing", "Ageing time (seconds)"),
    removals = ProtoField.uint16("swerve.removals", "Changes that removed VLANs"),
    first_vlan = ProtoField.uint16("swerve.first_vlan", "Carries VLANs from"),
    last_vlan = ProtoField.uint16("swerve.last_vlan", "Carries VLANs up to"),
    native_vlan = ProtoField.uint16("swerve.native_vlan", "Native VLAN"),
    heard_native_vlan = ProtoField.uint16("swerve.heard_native_vlan", "Neighbour's native VLAN"),
    mtu = ProtoField.uint16("swerve.mtu", "MTU"),
    challenged = ProtoField.uint64("swerve.challenged", "Index challenged", base.HEX),
    nonce = ProtoField.uint64("swerve.nonce", "Nonce", base.HEX),
    sealed = ProtoField.bool("swerve.sealed", "Sealed", 8, nil, IS_SEALED),
    index = ProtoField.uint64("swerve.index", "Seal's index", base.HEX),
    counter = ProtoField.uint64("swerve.counter", "Seal's counter"),
    code = ProtoField.bytes("swerve.code", "Seal's code"),
    stamp = ProtoField.uint64("swerve.stamp", "Stamp (microseconds)"),
    origin = ProtoField.ether("swerve.origin", "Origin"),
    vlan = ProtoField.uint16("swerve.vlan", "VLAN"),
    host = ProtoField.ether("swerve.host", "Host"),
    source = ProtoField.ether("swerve.source", "Waiting source"),
    wanted = ProtoField.ether("swerve.wanted", "Wanted host"),
}
mesh.fields = fields

local malformed = ProtoExpert.new("swerve.malformed", "Truncated", expert.group.MALFORMED, expert.severity.ERROR)
local unknown = ProtoExpert.new("swerve.unknown", "Unknown version or kind", expert.group.UNDECODED,
    expert.severity.WARN)
mesh.experts = { malformed, unknown }
mesh.prefs.ether_type = Pref.uint("EtherType", DEFAULT_ETHER_TYPE, "The value of mesh.ether_type, in decimal")

--- Adds the next `size` bytes as the named field, if one is named. Raises an error past the end.
---@alias Take fun(name: string?, size: integer): TvbRange

---@param take Take
local function link_end(take)
    take("switch", 6)
    take("port", 2)
    take("session", 4)
end

---@param take Take
---@return boolean more
local function trailer_item(take)
    local item = take("item", 1):uint()
    if item == END_ITEM then
        return false
    end
    local length = take(nil, 2):uint()
    if item == AGEING_ITEM and length == 2 then
        take("ageing", 2)
        return true
    end
    if item == NATIVE_ITEM and length == 4 then
        take("native_vlan", 2)
        take("heard_native_vlan", 2)
        return true
    end
    if item == MTU_ITEM and length == 2 then
        take("mtu", 2)
        return true
    end
    if item ~= VLANS_ITEM then
        take(nil, length)
        return true
    end
    take("removals", 2)
    for _ = 6, length, 4 do
        take("first_vlan", 2)
        take("last_vlan", 2)
    end
    return true
end

---@param take Take
---@param count integer
---@return string summary
local function hosts(take, count)
    for _ = 1, count do
        take("vlan", 2)
        take("host", 6)
    end
    return string.format(" of %d", count)
end

--- The set bits of eight big-endian bytes, lowest first.
---@param take Take
---@return integer[]
local function bits(take)
    local bytes, set = {}, {}
    for place = 7, 0, -1 do
        bytes[place] = take(nil, 1):uint()
    end
    for bit = 0, 63 do
        if math.floor(bytes[math.floor(bit / 8)] / 2 ^ (bit % 8)) % 2 == 1 then
            set[#set + 1] = bit
        end
    end
    return set
end

---@param take Take
---@return string summary
local function vlan_set(take)
    local runs, first, last = {}, -1, -2
    for _, word in ipairs(bits(take)) do
        for _, bit in ipairs(bits(take)) do
            local vlan = 64 * word + bit
            if vlan == last + 1 then
                runs[#runs] = string.format("%d-%d", first, vlan)
            else
                first, runs[#runs + 1] = vlan, string.format("%d", vlan)
            end
            last = vlan
        end
    end
    return " in VLANs " .. table.concat(runs, ",")
end

---@param take Take
---@param kind integer
---@return string summary
local function about_plain_switches(take, kind)
    if kind == TEACHING then
        return ""
    end
    link_end(take)
    take("number", 4)
    if kind == BEACON then
        take("interval", 4)
        take("sweep", 1)
        return string.format(" in VLAN %d", take("vlan", 2):uint())
    end
    if kind == HOST_LIST then
        take("hops", 1)
        return hosts(take, take("count", 1):uint())
    end
    link_end(take)
    take("shift", 2)
    take("hops", 1)
    take("crossings", 1)
    return vlan_set(take)
end

---@param take Take
---@param kind integer
---@return string summary
local function body(take, kind)
    if kind >= BEACON and kind <= TEACHING then
        return about_plain_switches(take, kind)
    end
    if kind == HELLO then
        link_end(take)
        take("echo", 4)
        take("interval", 4)
        take("clock", 8)
        take("switch_name", take(nil, 1):uint())
        take("port_name", take(nil, 1):uint())
        return ""
    end
    if kind == PORT_PROBE then
        take("port", 2)
        take("sent", 8)
        take("vlan", 2)
        return ""
    end
    if kind == CHALLENGE then
        take("challenged", 8)
    end
    if kind == CHALLENGE or kind == CHALLENGE_RESPONSE then
        take("nonce", 8)
        return ""
    end
    if kind == HOST_REPORT then
        return hosts(take, take("count", 2):uint())
    end
    take("stamp", 8)
    take("origin", 6)
    if kind == SEGMENT then
        link_end(take)
        link_end(take)
        return ""
    end
    local vlan, host = take("vlan", 2):uint(), take("host", 6):ether()
    take(second_address_of[kind], 6)
    return string.format(" for %s in VLAN %d", tostring(host), vlan)
end

---@param buffer Tvb
---@param packet Pinfo
---@param root TreeItem
function mesh.dissector(buffer, packet, root)
    local tree, offset = root:add(mesh, buffer()), 0
    ---@param name string?
    ---@param size integer
    ---@return TvbRange
    local function take(name, size)
        local range = buffer(offset, size)
        offset = offset + size
        if name and size > 0 then
            tree:add(assert(fields[name]), range)
        end
        return range
    end

    packet.cols.protocol = "Swerve"
    local whole = pcall(function()
        local kind = take("kind", 2):uint()
        if kind == PATH_RECOVERY and (buffer:len() == offset or buffer(offset, 1):uint() == 0) then
            packet.cols.info = "Path Recovery, bare"
            return
        end
        local version = take("version", 1):uint()
        if version ~= VERSION or not kinds[kind] then
            tree:add_proto_expert_info(unknown)
            return
        end
        local flags = take(nil, 1)
        for _, name in ipairs(flags_of[kind] or {}) do
            tree:add(assert(fields[name]), flags)
        end
        packet.cols.info = kinds[kind] .. body(take, kind)
        local more = kind == HELLO and flags:uint() % (2 * HAS_TRAILER) >= HAS_TRAILER
        while more and offset < buffer:len() do
            more = trailer_item(take)
        end
        tree:add(fields.sealed, flags)
        if flags:uint() >= IS_SEALED then
            offset = math.max(offset, buffer:len() - SEAL_SIZE)
            take("index", 8)
            take("counter", 8)
            take("code", 16)
        end
    end)
    if not whole then
        tree:add_proto_expert_info(malformed)
    end
end

local ether_types, registered = DissectorTable.get("ethertype"), DEFAULT_ETHER_TYPE
ether_types:add(registered, mesh)

function mesh.prefs_changed()
    ether_types:remove(registered, mesh)
    registered = mesh.prefs.ether_type
    ether_types:add(registered, mesh)
end
