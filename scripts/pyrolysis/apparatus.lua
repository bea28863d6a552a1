-- What surrounds a slab. An experiment's conditions override those of its apparatus, and one that is
-- the name of a parameter, such as flame_flux = "flame", takes that parameter's value.

local kinetics = require "kinetics"
local material = require "pyrolysis.material"
local presets = require "pyrolysis.presets"
local ramp = require "pyrolysis.ramp"

local fail, number = kinetics.fail, kinetics.number

local apparatus = {}

-- Name, lowest, highest, and the default of one that presets.lua does not give.
local CONDITIONS = {
  { "flux", 0, 1e9 }, -- kW/m² from the steady heater, as a gauge at `wall_temperature` reads it
  { "flux_factor", 0, 10 }, -- the true flux over the gauge's
  { "thickness", 1e-7, 1 }, -- m
  { "mass_per_area", 1e-5, 1e4 }, -- kg/m², with the water
  { "density", 1e-3, 1e5 }, -- kg/m³ of this sample when dry, for when only one of those two is known
  { "moisture", 0, 2, 0 }, -- the sample's water over its dry mass
  { "initial_temperature", 150, 2000 }, -- K, as are all temperatures
  { "wall_temperature", 0, 2000 }, -- of the surroundings that the front sees
  { "gas_temperature", 150, 2000 },
  { "convection", 0, 1e9 }, -- W/(m² K)
  { "back_gas_temperature", 150, 2000 }, -- also of what the back sees
  { "back_convection", 0, 1e9 },
  { "back_emissivity", 0, 1 },
  { "back_loss_factor", 0, 100, 1 }, -- multiplies the loss from the back, and the conductivity of the layers there
  { "conductivity_factor", 0.01, 100, 1 }, -- of this sample, over the material's
  { "flame_flux", 0, 1e3 }, -- kW/m² more, while the sample burns
  { "ignition_mlr", 1e-3, 1e3, 2.5 }, -- g/(m² s) of fuel that sustain a flame
  { "ignition_time", 0, 1e9 }, -- s, if it was measured
  { "resolution", 0.1, 100, 1 }, -- multiplies the numbers of cells and of time steps; a parameter sets it for all
}
-- Further: rise_10s, rise_60s, …, the heater's share of its steady flux at those times; and for each
-- layer behind the sample backing1_thickness, backing1_density, backing1_conductivity and
-- backing1_heat_capacity, as in material.lua. A thickness of 0 takes a layer away.

function apparatus.holds_slab(experiment)
  for _, name in ipairs({ "apparatus", "flux", "thickness", "mass_per_area" }) do
    if rawget(experiment.conditions, name) then return true end
  end
  return false
end

local is_known = { apparatus = true, rise = true }
for _, condition in ipairs(CONDITIONS) do is_known[condition[1]] = true end
local is_of_layer = { thickness = true, density = true, conductivity = true, heat_capacity = true }

-- The name without the point of a ramp.
local function stem_of(name)
  return name:match("^(rise)_%d+s$") or name:match("^(backing%d+_.*)_%d+K$") or name
end

-- The experiment's conditions over its apparatus', and their names.
local function merge(p, given)
  local values, names, is_given = {}, {}, {}
  for name, value in pairs(given) do
    local stem = stem_of(name)
    if not is_of_layer[stem:match("^backing%d+_(.*)")] then kinetics.choose("condition", is_known, stem) end
    values[name] = name ~= "apparatus" and type(value) == "string" and rawget(p, value) or value
    names[#names + 1], is_given[stem] = name, true
  end
  if not values.flux then fail("a slab needs the condition `flux`, in kW/m²") end
  local preset = kinetics.choose("apparatus", presets, values.apparatus or "insulated")
  for name, value in pairs(preset(number(values, "flux", 0, 1e9))) do
    if not is_given[stem_of(name)] then values[name], names[#names + 1] = value, name end
  end
  values.resolution = values.resolution or rawget(p, "resolution")
  return values, names
end

local function backing(values, names)
  local layers, last = {}, 0
  for _, name in ipairs(names) do last = math.max(last, tonumber(name:match("^backing(%d%d?)_")) or 0) end
  for index = 1, last do
    local prefix = ("backing%d_"):format(index)
    local thickness = number(values, prefix .. "thickness", 0, 1)
    if thickness > 0 then
      local solid = material.read_solid(material.find_properties(names, prefix) or {}, values, {})
      local message = "the backing needs the condition `" .. prefix .. "%s`"
      material.require_properties(solid, { "density", "conductivity", "heat_capacity" }, message)
      layers[#layers + 1] = { solid = solid, thickness = thickness }
    end
  end
  return layers
end

local function last_time(time)
  if not time then fail("a slab needs the column `time`, in s") end
  for row = 1, #time do
    if not (time[row] >= (time[row - 1] or -math.huge) and time[row] < 1e7) then
      fail("the time in row %d is %g: it must never fall, and have no gaps", row, time[row])
    end
  end
  if not (time[#time] > 0) then fail("the heater starts at the time 0, but the rows end before that") end
  return time[#time]
end

-- A parameter such as error_of_flux = 0.03 makes that quantity larger by the factor exp(0.03), in every slab.
-- These are 0 in a fit. A prediction varies them, to show what is not known of a new apparatus and sample.
local function add_errors(test, p)
  local function factor(name) return math.exp(number(p, rawget(p, "error_of_" .. name) and "error_of_" .. name, -5, 5, 0)) end
  test.flux_factor, test.flame_flux = test.flux_factor * factor("flux"), test.flame_flux * factor("flame")
  test.convection, test.moisture = test.convection * factor("convection"), test.moisture * factor("moisture")
  test.conductivity_factor, test.back_loss_factor = test.conductivity_factor * factor("conductivity"), test.back_loss_factor * factor("backing")
end

local function scale_back_loss(test)
  local factor = test.back_loss_factor
  test.back_convection, test.back_emissivity = factor * test.back_convection, math.min(factor * test.back_emissivity, 1)
  for _, layer in ipairs(test.backing) do layer.solid.conductivity = ramp.sum(factor, layer.solid.conductivity) end
end

function apparatus.read(p, experiment)
  local values, names = merge(p, experiment.conditions)
  local test = { name = experiment.name, duration = last_time(experiment.data.time), backing = backing(values, names) }
  for _, condition in ipairs(CONDITIONS) do
    local name, low, high, default = unpack(condition)
    test[name] = number(values, values[name] ~= nil and name, low, high, default)
  end
  if not (test.thickness or test.mass_per_area) then
    fail("a slab needs the condition `thickness` (m), `mass_per_area` (kg/m²), or both")
  end
  add_errors(test, p)
  scale_back_loss(test)
  local rise = ramp.find(names, "rise", "s")
  test.rise = rise and ramp.read(rise, values, 0, 10) or { { at = 0, value = 1 } }
  -- Cells and steps follow what the file says, and never a parameter, so that results are smooth in them all.
  local function stated(name) return type(rawget(experiment.conditions, name)) == "number" and test[name] end
  test.nominal_flux = stated("flux") or 50
  test.nominal_thickness = stated("thickness") or (stated("mass_per_area") or 10) / 1000
  return test
end

return apparatus
