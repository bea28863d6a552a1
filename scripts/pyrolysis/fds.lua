-- A complete input for the Fire Dynamics Simulator: the material, and one slab test with the solid phase alone.

local grid = require "pyrolysis.grid"
local kinetics = require "kinetics"
local ramp = require "pyrolysis.ramp"
local slab = require "pyrolysis.slab"
local transport = require "pyrolysis.transport"

local CELSIUS = 273.15
local OPAQUE = 1e7 -- 1/m. FDS's default lets radiation through a foil
local FLUX_TOLERANCE = 0.005 -- kW/m², within which a ramp follows the simulated flux
local VOLUME_TOLERANCE = 0.005

-- Fortran reads a real best with its point.
local function real(value)
  local text = ("%.8G"):format(value)
  return text:find(".", 1, true) and text or (text:gsub("^(-?%d+)", "%1."))
end

-- Fills each %s with a text, or with a number as a real.
local function fill(pattern, ...)
  local values = { ... }
  for i, value in ipairs(values) do values[i] = type(value) == "number" and real(value) or value end
  return pattern:format(unpack(values))
end

local function namelist(group, entries)
  return ("&%s %s /"):format(group, table.concat(entries, ",\n      "))
end

---- Materials -------------------------------------------------------------------------------------

local function id_of(sample, index)
  return sample.components[index] == sample.water and "MOISTURE" or "COMPONENT " .. index
end

local function species(reaction)
  return (tostring(reaction.species):gsub("[%c'/&]", " "))
end

local function add_property(entries, ramps, id, key, points)
  if #points == 1 then return table.insert(entries, fill("%s=%s", key, points[1].value)) end
  table.insert(entries, fill("%s_RAMP='%s %s'", key, id, key))
  for _, point in ipairs(points) do
    table.insert(ramps, fill("&RAMP ID='%s %s', T=%s, F=%s /", id, key, point.at - CELSIUS, point.value))
  end
end

local function matl(id, solid, factors, reaction_entries)
  local entries, ramps = { fill("ID='%s'", id), fill("DENSITY=%s", solid.density * factors.density) }, {}
  table.insert(entries, fill("EMISSIVITY=%s", solid.emissivity))
  if solid.absorption then table.insert(entries, fill("ABSORPTION_COEFFICIENT=%s", solid.absorption)) end
  add_property(entries, ramps, id, "CONDUCTIVITY", ramp.sum(factors.conductivity, solid.conductivity))
  add_property(entries, ramps, id, "SPECIFIC_HEAT", solid.heat_capacity)
  for _, entry in ipairs(reaction_entries) do table.insert(entries, entry) end
  table.insert(ramps, 1, namelist("MATL", entries))
  return table.concat(ramps, "\n") .. "\n"
end

-- FDS raises a component's mass per volume to the power n, where the fit raised the share that is left of it.
-- `whole` is that mass per volume when all is left.
local function reaction_entries(component, whole, residue)
  local entries = { ("N_REACTIONS=%d"):format(#component), "ADJUST_H=F" }
  for index, reaction in ipairs(component) do
    local j, energy = tostring(index), reaction.activation * kinetics.GAS_CONSTANT
    local factor = math.exp(reaction.log_a) * whole ^ (1 - reaction.n)
    table.insert(entries, fill("A(%s)=%s, E(%s)=%s, N_S(%s)=%s", j, factor, j, energy, j, reaction.n))
    table.insert(entries, fill("HEAT_OF_REACTION(%s)=%s", j, reaction.heat))
    if reaction.gas_yield > 0 then
      table.insert(entries, fill("SPEC_ID(1,%s)='%s', NU_SPEC(1,%s)=%s", j, species(reaction), j, reaction.gas_yield))
      if (reaction.combustion or 0) > 0 then
        table.insert(entries, fill("HEAT_OF_COMBUSTION(1,%s)=%s", j, 1000 * reaction.combustion))
      end
    end
    if reaction.gas_yield < 1 then
      table.insert(entries, fill("MATL_ID(1,%s)='%s', NU_MATL(1,%s)=%s", j, residue, j, 1 - reaction.gas_yield))
    end
  end
  return entries
end

-- Those two measures of a component agree only while the volume stays as it was.
local function refusal(sample)
  local other_order, changes_volume
  for _, component in ipairs(sample.components) do
    local residue = component.feeds and component.feeds.solid or sample.char
    for _, reaction in ipairs(component) do
      local volume = (1 - reaction.gas_yield) * component.solid.density / residue.density
      changes_volume = changes_volume or math.abs(volume - 1) > VOLUME_TOLERANCE
      other_order = other_order or reaction.n ~= 1 and reaction.index
    end
  end
  return other_order and changes_volume and ([[
Reaction %d is not of first order, and the sample shrinks or swells. In FDS that order would then mean
another rate than in this fit. Fix each n at 1, with more reactions if needed, and fit again.]]):format(other_order)
end

---- The test --------------------------------------------------------------------------------------

-- The points at which a curve bends: straight lines between them miss it by at most `tolerance`.
local function corners(x, y, tolerance)
  local kept, low, high = { 1 }, -math.huge, math.huge
  for i = 2, #x do
    local from = kept[#kept]
    local slope = (y[i] - y[from]) / (x[i] - x[from])
    if slope < low or slope > high then
      from, low, high = i - 1, -math.huge, math.huge
      kept[#kept + 1] = from
    end
    low = math.max(low, (y[i] - tolerance - y[from]) / (x[i] - x[from]))
    high = math.min(high, (y[i] + tolerance - y[from]) / (x[i] - x[from]))
  end
  kept[#kept + 1] = #x
  return kept
end

-- FDS gives the walls the temperature of the gas, so the flux makes up for the difference. A flame's flux is
-- written as the fit had it.
local function add_heater(entries, ramps, sample, test)
  local curves, highest, lowest = slab.simulate(sample, test), -math.huge, math.huge
  local walls = transport.STEFAN_BOLTZMANN * (test.wall_temperature ^ 4 - test.gas_temperature ^ 4) / 1000
  for _, flux in ipairs(curves.flux) do highest, lowest = math.max(highest, flux), math.min(lowest, flux) end
  table.insert(entries, fill("EXTERNAL_FLUX=%s", highest + walls))
  if lowest == highest then return end
  table.insert(entries, "RAMP_EF='HEATER'")
  for _, i in ipairs(corners(curves.time, curves.flux, FLUX_TOLERANCE)) do
    local share = (curves.flux[i] + walls) / (highest + walls)
    table.insert(ramps, fill("&RAMP ID='HEATER', T=%s, F=%s /", curves.time[i], share))
  end
end

local function surf(sample, test, thickness)
  local entries, ramps, place = { "ID='SAMPLE'" }, {}, 0
  for i, component in ipairs(sample.components) do
    if component.is_initial and component.share > 0 then
      place = place + 1
      local j, id = tostring(place), id_of(sample, i)
      table.insert(entries, fill("MATL_ID(1,%s)='%s', MATL_MASS_FRACTION(1,%s)=%s", j, id, j, component.share))
    end
  end
  local layer = "THICKNESS(%s)=%s, STRETCH_FACTOR(%s)=1., CELL_SIZE_FACTOR(%s)=0.05"
  table.insert(entries, fill(layer, "1", thickness, "1", "1"))
  for i, backing in ipairs(test.backing) do
    local j = tostring(i + 1)
    table.insert(entries, fill("MATL_ID(%s,1)='BACKING %s', " .. layer, j, tostring(i), j, backing.thickness, j, j))
  end
  table.insert(entries, fill("TMP_INNER=%s", test.initial_temperature - CELSIUS))
  table.insert(entries, fill("HEAT_TRANSFER_COEFFICIENT=%s", test.convection))
  if test.back_convection > 0 or test.back_emissivity > 0 then
    table.insert(entries, fill("BACKING='VOID', TMP_GAS_BACK=%s", test.back_gas_temperature - CELSIUS))
    table.insert(entries, fill("HEAT_TRANSFER_COEFFICIENT_BACK=%s", test.back_convection))
    table.insert(entries, fill("EMISSIVITY_BACK=%s", test.back_emissivity))
  else
    table.insert(entries, "BACKING='INSULATED'")
  end
  add_heater(entries, ramps, sample, test)
  table.insert(ramps, 1, namelist("SURF", entries))
  return table.concat(ramps, "\n") .. "\n"
end

local OPENING = [[
&HEAD CHID='slab', TITLE='A material fitted by swarmfit, in one of its tests' /

! For a fire simulation, copy all materials but the BACKING with their ramps, and the first layer of the
! surface. Put the fuel of your REAC line in the place of METHANE.
! KEEP STRETCH_FACTOR AND CELL_SIZE_FACTOR: they are needed. With the default cells of FDS, the temperatures
! of a slab can be 40 K off.
! Densities are those of this sample: %s times the material's. Conductivities are %s times the material's.

&MESH IJK=3,3,4, XB=-0.15,0.15,-0.15,0.15,0.,0.4 /
&TIME T_END=%s, DT=0.02, WALL_INCREMENT=1 /
&MISC SOLID_PHASE_ONLY=T, TMPA=%s, Y_O2_INFTY=0.01 /
&DUMP DT_DEVC=1. /
]]

local GAS = [[
&SPEC ID='%s' /
&DEVC ID='%s', XYZ=0.,0.,0., IOR=3, QUANTITY='MASS FLUX', SPEC_ID='%s', TIME_AVERAGED=F /
]]

local CLOSING = [[
&VENT XB=-0.05,0.05,-0.05,0.05,0.,0., SURF_ID='SAMPLE' /
&DEVC ID='front', XYZ=0.,0.,0., IOR=3, QUANTITY='WALL TEMPERATURE', TIME_AVERAGED=F /
&DEVC ID='back', XYZ=0.,0.,0., IOR=3, QUANTITY=%s, TIME_AVERAGED=F /
&DEVC ID='mass', XYZ=0.,0.,0., IOR=3, QUANTITY='SURFACE DENSITY', TIME_AVERAGED=F /
&DEVC ID='thickness', XYZ=0.,0.,0., IOR=3, QUANTITY='WALL THICKNESS', TIME_AVERAGED=F /
&TAIL /
]]

-- Each gas, with a device for its part of the mass-loss rate.
local function gases(sample)
  local lines, is_listed = {}, {}
  for _, reaction in ipairs(sample.reactions) do
    local id = species(reaction)
    if not is_listed[id] then
      is_listed[id], lines[#lines + 1] = true, fill(GAS, id, id == "METHANE" and "mlr" or "mlr " .. id, id)
    end
  end
  return table.concat(lines)
end

-- The input; or nothing, and the reason.
return function(sample, test)
  if refusal(sample) then return nil, refusal(sample) end
  local thickness, mass, density_factor, conductivity_factor = grid.size(sample, test)
  local factors = { density = density_factor, conductivity = conductivity_factor }
  local opening = fill(OPENING, density_factor, conductivity_factor, test.duration, test.gas_temperature - CELSIUS)
  local parts = { opening, gases(sample) }
  local has_char, is_translucent
  for i, component in ipairs(sample.components) do
    if component.share > 0 then
      local residue = component.feeds and "COMPONENT " .. i + 1 or "CHAR"
      local entries = reaction_entries(component, component.share * mass / thickness, residue)
      table.insert(parts, matl(id_of(sample, i), component.solid, factors, entries))
      for _, reaction in ipairs(component) do has_char = has_char or not component.feeds and reaction.gas_yield < 1 end
      is_translucent = is_translucent or component.solid.absorption or sample.char.absorption
    end
  end
  if has_char then table.insert(parts, matl("CHAR", sample.char, factors, {})) end
  local depth = 0
  for i, layer in ipairs(test.backing) do
    local solid = { emissivity = sample.char.emissivity, absorption = is_translucent and OPAQUE }
    table.insert(parts, matl("BACKING " .. i, setmetatable(solid, { __index = layer.solid }), { density = 1, conductivity = 1 }, {}))
    depth = depth + layer.thickness
  end
  table.insert(parts, surf(sample, test, thickness))
  local back = depth > 0 and fill("'INSIDE WALL TEMPERATURE', DEPTH=%s", -depth) or "'BACK WALL TEMPERATURE'"
  table.insert(parts, fill(CLOSING, back))
  return table.concat(parts, "\n")
end
