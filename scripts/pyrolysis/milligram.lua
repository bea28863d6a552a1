-- TGA, DSC and MCC: a sample so small that it has the measured temperature throughout.

local chemistry = require "pyrolysis.chemistry"
local kinetics = require "kinetics"
local material = require "pyrolysis.material"
local ramp = require "pyrolysis.ramp"

local zeros = swarmfit.zeros

local milligram = {}

-- The heating rate is taken over this many rows to each side, since a thermocouple's last digit is noise.
local HEATING_ROWS = 3

local function heating_rates(run)
  local rates = zeros(run.rows)
  for row = 1, run.rows do
    local before, after = math.max(row - HEATING_ROWS, 1), math.min(row + HEATING_ROWS, run.rows)
    local span = run.time[after] - run.time[before]
    rates[row] = span > 0 and (run.kelvin[after] - run.kelvin[before]) / span or 0
  end
  return rates
end

-- A number, or the value of the parameter that it names. It is 0 if the experiment does not give it.
local function condition(p, experiment, name, low, high)
  local given = rawget(experiment.conditions, name) or 0
  return kinetics.number({ [name] = rawget(p, given) or given }, name, low, high)
end

-- The condition `temperature_offset` corrects a thermocouple.
local function corrected_run(p, experiment)
  local run, offset = kinetics.run_of(experiment), condition(p, experiment, "temperature_offset", -150, 150)
  run.heating_rates = run.heating_rates or heating_rates(run)
  if offset == 0 then return run end
  local corrected = { kelvin = zeros(run.rows), coldness = zeros(run.rows), hottest = run.hottest + offset }
  for row = 1, run.rows do
    corrected.kelvin[row], corrected.coldness[row] = run.kelvin[row] + offset, 1 / (run.kelvin[row] + offset)
  end
  return setmetatable(corrected, { __index = run })
end

-- A chain of first-order reactions, as one cell of a slab. That is quicker than the general method, and smooth in
-- the parameters.
local function follow_as_a_cell(chain, run)
  local sample = { components = chain }
  local cell = { cells = 1, cell_mass = { 1 }, kelvin = { run.kelvin[1] }, reaction_heat = {}, reaction_slope = {} }
  local state = chemistry.start(sample, cell)
  for row = 1, run.rows do
    local before, steps = math.max(row - 1, 1), run.steps[row]
    local span, rise = run.time[row] - run.time[before], run.kelvin[row] - run.kelvin[before]
    for step = 1, span > 0 and steps or 0 do
      cell.kelvin[1] = run.kelvin[before] + rise * step / steps
      chemistry.begin_step(state, sample)
      chemistry.advance(state, sample, cell, span / steps)
    end
    local unreacted = 0
    for _, component in ipairs(chain) do
      local reaction = component[1]
      unreacted = unreacted + component.left[1]
      reaction.curves.mass[row], reaction.curves.rate[row] = unreacted - 1, reaction.k_now[1] * component.left[1]
    end
  end
end

-- Gives each reaction `curves` of its own: `mass` is minus its extent, and `rate` is its speed.
local function follow_reactions(sample, run)
  for _, reaction in ipairs(sample.reactions) do
    reaction.gas, reaction.curves = 1, { mass = zeros(run.rows), rate = zeros(run.rows) }
  end
  local is_first_order = true
  for i, reaction in ipairs(kinetics.reactions) do
    kinetics.check_speed(i, run)
    is_first_order = is_first_order and reaction.law == kinetics.laws.order and reaction.n == 1
  end
  if sample.scheme == "parallel" then return kinetics.schemes.parallel(sample.reactions, run) end
  if sample.water then kinetics.schemes.parallel(sample.water, run) end
  local chain = { unpack(sample.components, 1, #sample.components - (sample.water and 1 or 0)) }
  if sample.scheme == "consecutive" and is_first_order then return follow_as_a_cell(chain, run) end
  kinetics.add_chain(chain, run)
end

local function add(sum, factor, curve)
  for row = 1, #sum do sum[row] = sum[row] + factor * curve[row] end
end

local function filled(rows, value)
  local curve = zeros(rows)
  for row = 1, rows do curve[row] = value end
  return curve
end

-- The mass of each solid at each row, for each kilogram of sample.
local function masses_of_solids(sample, rows)
  local masses, solids = {}, {}
  local function mass_of(solid)
    if not masses[solid] then masses[solid], solids[#solids + 1] = zeros(rows), solid end
    return masses[solid]
  end
  for _, component in ipairs(sample.components) do
    local residue = mass_of(component.feeds and component.feeds.solid or sample.char)
    if component.is_initial then add(mass_of(component.solid), 1, filled(rows, component.share)) end
    for _, reaction in ipairs(component) do
      add(mass_of(component.solid), component.share, reaction.curves.mass)
      add(residue, -component.share * (1 - reaction.gas_yield), reaction.curves.mass)
    end
  end
  return solids, masses
end

local function sensible_heat_flow(sample, run)
  local flow, solids, masses = zeros(run.rows), masses_of_solids(sample, run.rows)
  for _, solid in ipairs(solids) do
    local mass = masses[solid]
    for row = 1, run.rows do
      flow[row] = flow[row] + mass[row] * ramp.at(solid.heat_capacity, run.kelvin[row]) * run.heating_rates[row]
    end
  end
  return flow
end

-- Says what is missing, where the host would only say that an output is.
local function require_inputs(sample, experiment, has_heat_flow)
  if rawget(experiment.data, "heat_flow") and not has_heat_flow then
    kinetics.fail("`heat_flow` needs the parameters `heat_capacity` and, for each reaction, `heat_of_reaction`")
  end
  if rawget(experiment.data, "heat_release") and not sample.burns then
    kinetics.fail("`heat_release` needs the parameter `heat_of_combustion`, for each reaction")
  end
end

-- The conditions `baseline_start` and `baseline_end` are what a DSC adds to the heat flow, in W/g. The baseline is
-- straight in time between them.
local function add_baseline(flow, p, experiment, time)
  local first = condition(p, experiment, "baseline_start", -1e3, 1e3)
  local slope = (condition(p, experiment, "baseline_end", -1e3, 1e3) - first) / math.max(time[#time] - time[1], 1e-9)
  for row = 1, #flow do flow[row] = flow[row] + first + slope * (time[row] - time[1]) end
end

function milligram.outputs(p, experiment)
  local sample = material.read(p, condition(p, experiment, "moisture", 0, 2))
  local run, has_heat_flow = corrected_run(p, experiment), sample.has_heats and sample.virgin.heat_capacity
  require_inputs(sample, experiment, has_heat_flow)
  follow_reactions(sample, run)
  local outputs = { mass = filled(run.rows, 1), rate = zeros(run.rows) }
  outputs.heat_flow = has_heat_flow and sensible_heat_flow(sample, run) or nil
  outputs.heat_release = sample.burns and zeros(run.rows) or nil
  for _, component in ipairs(sample.components) do
    for _, reaction in ipairs(component) do
      local gas, speed = component.share * reaction.gas_yield, reaction.curves.rate
      add(outputs.mass, gas, reaction.curves.mass)
      add(outputs.rate, gas, speed)
      if outputs.heat_flow then add(outputs.heat_flow, component.share * reaction.heat, speed) end
      if outputs.heat_release then add(outputs.heat_release, gas * 1000 * reaction.combustion, speed) end
    end
  end
  if outputs.heat_flow then add_baseline(outputs.heat_flow, p, experiment, run.time) end
  outputs.tga_mass = outputs.mass
  return outputs
end

return milligram
