---@meta
-- The types of the part of Wireshark's Lua interface that the dissectors use, for the type checker.

---@class TvbRange
---@field uint fun(self: TvbRange): integer
---@field ether fun(self: TvbRange): userdata
---@field string fun(self: TvbRange): string
---@field len fun(self: TvbRange): integer
---@field range fun(self: TvbRange, offset?: integer, size?: integer): TvbRange
---@field tvb fun(self: TvbRange): Tvb

---@class Tvb
---@field len fun(self: Tvb): integer
---@field range fun(self: Tvb, offset?: integer, size?: integer): TvbRange
---@overload fun(offset?: integer, size?: integer): TvbRange

---@class Pinfo
---@field cols table<string, string>

---@class Field
---@class Expert

---@class Protocol
---@field fields table<string, Field>
---@field experts Expert[]
---@field prefs table<string, integer>
---@field dissector fun(buffer: Tvb, packet: Pinfo, root: TreeItem)
---@field prefs_changed fun()

---@class TreeItem
---@field add fun(self: TreeItem, what: Protocol | Field, range: TvbRange): TreeItem
---@field add_proto_expert_info fun(self: TreeItem, expert: Expert)
---@field set_len fun(self: TreeItem, size: integer)

---@class Dissectors
---@field add fun(self: Dissectors, key: integer, protocol: Protocol)
---@field remove fun(self: Dissectors, key: integer, protocol: Protocol)

---@class OtherDissector
---@field call fun(self: OtherDissector, buffer: Tvb, packet: Pinfo, root: TreeItem)

---@alias NumberField fun(filter: string, label: string, base?: integer, names?: table<integer, string>, mask?: integer): Field
---@alias PlainField fun(filter: string, label: string): Field

---@type { uint8: NumberField, uint16: NumberField, uint32: NumberField, uint64: NumberField, bool: NumberField, ether: PlainField, string: PlainField, bytes: PlainField }
ProtoField = nil

---@type fun(name: string, title: string): Protocol
Proto = nil

---@type { new: fun(filter: string, text: string, group: integer, severity: integer): Expert }
ProtoExpert = nil

---@type { uint: fun(label: string, default: integer, help: string): integer }
Pref = nil

---@type { get: fun(name: string): Dissectors }
DissectorTable = nil

---@type { get: fun(name: string): OtherDissector }
Dissector = nil

---@type { new: fun(filter: string): (fun(): { range: TvbRange }) }
Field = nil

---@type { DEC: integer, HEX: integer }
base = nil

---@type { group: { CHECKSUM: integer, MALFORMED: integer, UNDECODED: integer }, severity: { ERROR: integer, WARN: integer } }
expert = nil
