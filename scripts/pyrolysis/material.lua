-- The material: its components, their properties, and the reactions that turn them into gas and char.
--
-- Property             Unit
-- density              kg/m³
-- conductivity         W/(m K)      or at temperatures: conductivity_300K, conductivity_650K, …
-- heat_capacity        kJ/(kg K)    likewise
-- emissivity
-- absorption           1/m          FDS's ABSORPTION_COEFFICIENT. Without it, the solid is opaque
--
-- These serve every component that has none of its own, such as char_density or component2_density.
--
-- heat_of_reaction1    kJ for each kg of reactant, positive if it takes up heat
-- heat_of_combustion1  MJ for each kg of gas
-- charring1            in a parallel scheme, 0 for a component that leaves no char, as moisture does
-- gas1                 the species of its gas in the export to FDS, such as "WATER VAPOR"
--
-- A name without its number serves every reaction that has none of its own.
--
-- intermediates        in a consecutive scheme, "blend" makes each a mixture of the first component and the char
-- conductivity_exponent  a sample that is r times as dense conducts r to this power times as well. Default: 0
-- drying_Tp, drying_E, drying_heat  K, kJ/mol, kJ/kg: how the water of a moist sample leaves. drying_A may replace drying_Tp
-- steam_transport      W/(m K) more at 353 K, for each per cent of the volume that is water. Default: 0

local kinetics = require "kinetics"
local ramp = require "pyrolysis.ramp"

local fail, find, number = kinetics.fail, kinetics.find, kinetics.number

local material = { STEAM = "WATER VAPOR" }

---- Properties ------------------------------------------------------------------------------------

-- The ranges only keep the equations solvable.
local PROPERTIES = {
  { name = "density", low = 1e-3, high = 1e5 },
  { name = "conductivity", low = 1e-6, high = 1e6, is_ramp = true },
  { name = "heat_capacity", low = 1e-6, high = 1e3, is_ramp = true },
  { name = "emissivity", low = 1e-9, high = 1 },
  { name = "absorption", low = 1e-3, high = 1e8 },
}

-- Where `names` has each property that starts with `prefix`. Nothing, if it has none.
function material.find_properties(names, prefix)
  local found = {}
  for _, property in ipairs(PROPERTIES) do
    local points = ramp.find(names, prefix .. property.name, "K")
    if points and not property.is_ramp and points[1].name ~= prefix .. property.name then
      fail("`%s` cannot depend on temperature: give `%s%s`", points[1].name, prefix, property.name)
    end
    found[property.name] = points
  end
  return next(found) and found
end

-- A solid is a set of properties. What was not `found` for it is taken from `fallback`.
function material.read_solid(found, values, fallback)
  local solid = {}
  for _, property in ipairs(PROPERTIES) do
    local points = found[property.name]
    local read = points and ramp.read(points, values, property.low, property.high)
    solid[property.name] = read and (property.is_ramp and read or read[1].value) or fallback[property.name]
  end
  return solid
end

function material.require_properties(solid, names, message)
  for _, name in ipairs(names) do
    if not solid[name] then fail(message, name) end
  end
end

---- Components ------------------------------------------------------------------------------------
-- A component is the list of the reactions that consume it. `share` is its mass when it is whole, for
-- each kilogram of sample, and `feeds` is the component that its residue is, if that is not char.

local compose = {}

-- The shares c of the sample become gas, and the rest is the char that the components leave.
function compose.parallel(reactions)
  local components, gas, charring = {}, 0, 0
  for _, reaction in ipairs(reactions) do
    gas, charring = gas + reaction.gas, charring + reaction.gas * reaction.charring
  end
  for i, reaction in ipairs(reactions) do
    local volatile = reaction.gas / math.max(gas, 1)
    local char = math.max(1 - gas, 0) * (charring > 0 and reaction.gas * reaction.charring / charring or 1 / #reactions)
    reaction.gas_yield = char > 0 and volatile / (volatile + char) or 1
    components[i] = { reaction, share = volatile + char, is_initial = true }
  end
  return components
end

function compose.consecutive(reactions)
  local components, share = {}, 1
  for i, reaction in ipairs(reactions) do
    reaction.gas_yield = reaction.gas
    components[i] = { reaction, share = share, is_initial = i == 1 }
    if i > 1 then components[i - 1].feeds = components[i] end
    share = share * (1 - reaction.gas)
  end
  return components
end

function compose.competing(reactions)
  local component = { share = 1, is_initial = true }
  for i, reaction in ipairs(reactions) do
    reaction.gas_yield, component[i] = reaction.gas, reaction
  end
  return { component }
end

-- The mixture in which `char` has this share of the mass. It mixes as a cell of the slab does.
local function blend(virgin, char, share)
  local solid = {}
  if virgin.heat_capacity then solid.heat_capacity = ramp.sum(1 - share, virgin.heat_capacity, share, char.heat_capacity) end
  if not (virgin.density and virgin.conductivity and virgin.emissivity) then return solid end
  solid.density = 1 / ((1 - share) / virgin.density + share / char.density)
  local volume = share * solid.density / char.density
  solid.conductivity = ramp.sum(1 - volume, virgin.conductivity, volume, char.conductivity)
  solid.emissivity = (1 - volume) * virgin.emissivity + volume * char.emissivity
  solid.absorption = virgin.absorption and (1 - volume) * virgin.absorption + volume * char.absorption
  return solid
end

-- A component that has lost some of all the gas that there is holds that much of the final char.
local function intermediate(self, component)
  local last = self.components[#self.components]
  local char = last.share * (1 - last[1].gas_yield)
  if component.is_initial or char == 0 or char == 1 then return self.virgin end
  return blend(self.virgin, self.char, char * (1 - component.share) / (1 - char) / component.share)
end

---- Water -----------------------------------------------------------------------------------------

-- In a slab, water leaves near its boiling point. Its heat includes that of sorption.
local DRYING = { drying_Tp = 370, drying_E = 80, drying_heat = 2500, steam_transport = 0 }

local WATER_CONDUCTIVITY = 0.6

local function water(p, virgin)
  local values = { c = 1, law = "order", drying_A = rawget(p, "drying_A") }
  local form = values.drying_A and "A" or "Tp"
  local reaction = { names = { factor = "drying_" .. form, form = form, E = "drying_E", c = "c", law = "law" } }
  for name, usual in pairs(DRYING) do values[name] = rawget(p, name) or usual end
  kinetics.read(reaction, values)
  reaction.gas_yield, reaction.species, reaction.combustion = 1, material.STEAM, 0
  reaction.heat = number(values, "drying_heat", 0, 1e4)
  local solid = { density = 1000, emissivity = virgin.emissivity, absorption = virgin.absorption }
  local hot = WATER_CONDUCTIVITY + 100 * number(values, "steam_transport", 0, 10)
  solid.conductivity = { { at = 293, value = WATER_CONDUCTIVITY }, { at = 353, value = hot } }
  solid.heat_capacity = { { at = 0, value = 4.18 } }
  return { reaction, solid = solid, is_initial = true }
end

-- Makes the water one more component, which is the last.
local function add_water(self, p, moisture)
  for _, component in ipairs(self.components) do component.share = component.share / (1 + moisture) end
  self.water = water(p, self.virgin)
  self.water.share, self.water[1].index = moisture / (1 + moisture), #self.reactions + 1
  table.insert(self.components, self.water)
  table.insert(self.reactions, self.water[1])
end

---- The whole -------------------------------------------------------------------------------------

local found = {
  virgin = material.find_properties(swarmfit.parameters, "") or {},
  char = material.find_properties(swarmfit.parameters, "char_"),
}
for i, reaction in ipairs(kinetics.reactions) do
  found[i] = material.find_properties(swarmfit.parameters, ("component%d_"):format(i))
  for _, stem in ipairs({ "heat_of_reaction", "heat_of_combustion", "charring", "gas" }) do
    reaction.names[stem] = find(i, stem)
  end
end

-- `moisture` is the sample's water over its dry mass.
function material.read(p, moisture)
  local reactions, _, scheme = kinetics.reactions, kinetics.scheme_of(p)
  local self = { scheme = scheme, reactions = { unpack(reactions) }, has_heats = true, burns = true }
  for i, reaction in ipairs(reactions) do
    local names = reaction.names
    kinetics.read(reaction, p)
    reaction.index, reaction.gas = i, number(p, names.c, 0, scheme == "parallel" and 10 or 1)
    reaction.species = names.gas and p[names.gas] or "METHANE"
    reaction.charring = number(p, names.charring, 0, 1e3, 1)
    reaction.heat = number(p, names.heat_of_reaction, -1e5, 1e5)
    reaction.combustion = number(p, names.heat_of_combustion, 0, 150)
    self.has_heats, self.burns = self.has_heats and reaction.heat ~= nil, self.burns and reaction.combustion ~= nil
  end
  self.virgin = material.read_solid(found.virgin, p, {})
  self.char = found.char and material.read_solid(found.char, p, self.virgin) or self.virgin
  self.components = compose[scheme](reactions)
  local blends = kinetics.choose("kind of intermediates", { virgin = 0, blend = 1 }, rawget(p, "intermediates") or "virgin")
  for i, component in ipairs(self.components) do
    local solid = blends == 1 and intermediate(self, component) or self.virgin
    component.solid = found[i] and material.read_solid(found[i], p, solid) or solid
  end
  self.conductivity_exponent = number(p, rawget(p, "conductivity_exponent") and "conductivity_exponent", 0, 3, 0)
  if moisture > 0 then add_water(self, p, moisture) end
  return self
end

-- The same, but if the parameters say how the material dries, a dry sample has that too, with no water.
function material.read_with_drying(p, moisture)
  local self, dries = material.read(p, moisture), rawget(p, "drying_A")
  for name in pairs(DRYING) do dries = dries or rawget(p, name) end
  if dries and not self.water then add_water(self, p, 0) end
  return self
end

-- The density of the sample as it starts: its components' volumes add up. `dry` may replace that of the solid.
function material.density(self, dry)
  local volume = 0
  for _, component in ipairs(self.components) do
    local density = component ~= self.water and dry or component.solid.density
    if component.is_initial then volume = volume + component.share / density end
  end
  return 1 / volume
end

return material
