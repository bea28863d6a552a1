-- A slab under a heater, by the solid-phase equations of the Fire Dynamics Simulator:
--
--     ρ c ∂T/∂t = ∂/∂x (k ∂T/∂x) + radiation absorbed - radiation emitted - Σ heat of reaction × its rate
--
-- Finite volumes and the second-order backward difference formula (BDF2) make it implicit, conservative, and of
-- second order in space and time. Nothing adapts to the solution, so results are smooth in the parameters.

local chemistry = require "pyrolysis.chemistry"
local grid = require "pyrolysis.grid"
local kinetics = require "kinetics"
local material = require "pyrolysis.material"
local ramp = require "pyrolysis.ramp"
local transport = require "pyrolysis.transport"

local abs, max, min, zeros = math.abs, math.max, math.min, swarmfit.zeros
local SIGMA, COLDEST, HOTTEST = transport.STEFAN_BOLTZMANN, grid.COLDEST, grid.HOTTEST

local slab = {}

-- A step brings at most this heat from the heater, in kJ/m²; and in kJ/m³, for thin samples.
local STEP_HEAT, STEP_HEAT_PER_VOLUME = 70, 20000
local LONGEST_STEP, FEWEST_STEPS, MOST_STEPS = 5, 100, 20000
local OPENING_STEPS = 12 -- about this many are shorter, while the surface heats quickly
-- Newton's method takes two iterations. It goes on only after a change of more than ROUGH kelvin, since a
-- count that varied from one parameter value to the next would show in their differences.
local ITERATIONS, MOST_ITERATIONS, ROUGH = 2, 50, 2
local LARGEST_CHANGE = 100 -- K in one iteration
local IGNITION_SECONDS = 2 -- that a flame takes to spread over the sample

-- The times from 0 to one step past the end of the test.
local function schedule(test)
  local step = min(STEP_HEAT, STEP_HEAT_PER_VOLUME * test.nominal_thickness) / test.nominal_flux
  step = max(min(step, LONGEST_STEP, test.duration / FEWEST_STEPS), test.duration / MOST_STEPS)
  local times = { 0 }
  repeat
    local count = #times / test.resolution
    times[#times + 1] = step * count * count / math.sqrt(count * count + OPENING_STEPS * OPENING_STEPS)
  until times[#times - 1] >= test.duration
  return times
end

local function smooth_step(x)
  x = min(max(x, 0), 1)
  return x * x * (3 - 2 * x)
end

-- The flux from the heater and the flame, in kW/m². A flame is half there at `ignition_mlr`.
local function imposed_flux(test, time, mlr)
  local flame = smooth_step(mlr / test.ignition_mlr - 0.5)
  if test.ignition_time then
    flame = smooth_step((time - test.ignition_time) / IGNITION_SECONDS) * smooth_step(2 * mlr / test.ignition_mlr)
  end
  return test.flux * test.flux_factor * ramp.at(test.rise, time) + test.flame_flux * flame
end

-- Starts a step from temperatures that are extrapolated over `ratio` times the last one.
local function predict(cells, ratio)
  local kelvin, old_kelvin = cells.kelvin, cells.old_kelvin
  for i = 1, cells.nodes do
    old_kelvin[i], kelvin[i] = kelvin[i], min(max(kelvin[i] + ratio * (kelvin[i] - old_kelvin[i]), COLDEST), HOTTEST)
  end
end

-- A node's heat over this step is  memory × its heat over the last + weight × the flux into it at the end.
local function assemble(cells, history, memory, weight)
  local kelvin, old_kelvin, capacity = cells.kelvin, cells.old_kelvin, cells.capacity
  local heat, slope, gained, owed = cells.reaction_heat, cells.reaction_slope, history.gained, history.owed
  local storage, source, per_weight = cells.storage, cells.source, 1 / weight
  for i = 1, cells.nodes do
    storage[i] = (capacity[i] + slope[i]) * per_weight
    local carried = memory * gained[i] + owed[i]
    source[i] = (capacity[i] * old_kelvin[i] + slope[i] * kelvin[i] - heat[i] + carried) * per_weight
  end
end

-- A reaction that ends within a step has no slope on either side, and Newton's method would jump to and fro.
local function keep_steepest(cells, steepest, keep)
  local slope = cells.reaction_slope
  for i = 1, cells.cells do
    steepest[i] = max(slope[i], keep * steepest[i])
    slope[i] = steepest[i]
  end
end

local function largest_change(cells, solved)
  local kelvin, largest = cells.kelvin, 0
  for i = 1, cells.nodes do largest = max(largest, abs(solved[i] - kelvin[i])) end
  return largest
end

local function move_towards(cells, solved, share)
  local kelvin = cells.kelvin
  for i = 1, cells.nodes do kelvin[i] = min(max(kelvin[i] + share * (solved[i] - kelvin[i]), COLDEST), HOTTEST) end
end

-- The reactions have not seen the last change of temperature. Its heat is owed to the next step, so none is lost.
local function settle(cells, history, solved)
  local kelvin, old_kelvin, capacity = cells.kelvin, cells.old_kelvin, cells.capacity
  local heat, slope, gained, owed = cells.reaction_heat, cells.reaction_slope, history.gained, history.owed
  for i = 1, cells.nodes do
    local unspent = slope[i] * (solved[i] - kelvin[i])
    gained[i] = capacity[i] * (solved[i] - old_kelvin[i]) + heat[i] + unspent - owed[i]
    owed[i], kelvin[i] = unspent, solved[i]
  end
end

local function require_inputs(sample)
  local needed = { "density", "conductivity", "heat_capacity", "emissivity" }
  material.require_properties(sample.virgin, needed, "a slab needs the parameter `%s`")
  if not sample.has_heats then kinetics.fail("a slab needs the parameter `heat_of_reaction`, for each reaction") end
end

-- The curves at the solver's own times. Rates are means over a step, and belong to its `middle`.
function slab.simulate(sample, test)
  require_inputs(sample)
  local cells, times = grid.new(sample, test), schedule(test)
  local reacting, work, solved = chemistry.start(sample, cells), transport.workspace(cells.nodes), zeros(cells.nodes)
  local history = { gained = zeros(cells.nodes), owed = zeros(cells.nodes), steepest = zeros(cells.nodes) }
  local front = { convection = test.convection, gas = test.gas_temperature }
  local back = { convection = test.back_convection, gas = test.back_gas_temperature, emissivity = test.back_emissivity }
  back.irradiance = SIGMA * back.gas ^ 4
  local curves = { time = times, middle = { 0 }, mass = { 1 }, mlr = { 0 }, hrr = { 0 } }
  curves.flux = { imposed_flux(test, 0, 0) }
  curves.surface_temperature, curves.back_temperature = { test.initial_temperature }, { test.initial_temperature }
  grid.weigh(cells, sample, reacting.char)

  local fuel = 0 -- g/(m² s)
  for now = 2, #times do
    local step = times[now] - times[now - 1]
    local ratio = now > 2 and step / (times[now - 1] - times[now - 2]) or 0
    local memory, weight = ratio * ratio / (1 + 2 * ratio), step * (1 + ratio) / (1 + 2 * ratio)
    curves.flux[now] = imposed_flux(test, times[now], fuel)
    front.irradiance = 1000 * curves.flux[now] + SIGMA * test.wall_temperature ^ 4
    predict(cells, ratio)
    chemistry.begin_step(reacting, sample)
    grid.begin_step(cells)

    local gas, steam, release
    for iteration = 1, MOST_ITERATIONS do
      gas, steam, release = chemistry.advance(reacting, sample, cells, step)
      if iteration > ITERATIONS then keep_steepest(cells, history.steepest, min(iteration - ITERATIONS - 1, 1)) end
      grid.weigh(cells, sample, reacting.char)
      grid.mix(cells)
      front.emissivity = grid.emissivity(cells)
      assemble(cells, history, memory, weight)
      transport.solve(work, cells, front, back, solved)
      local change = largest_change(cells, solved)
      if iteration >= ITERATIONS and change <= ROUGH then break end
      if iteration == MOST_ITERATIONS or solved[1] ~= solved[1] then
        kinetics.fail("the slab runs away, or passes %d K: check its heats of reaction, or raise `resolution`", HOTTEST)
      end
      -- Shorter moves break a cycle.
      move_towards(cells, solved, min(LARGEST_CHANGE / change, 4 / iteration, 1))
    end
    settle(cells, history, solved)

    curves.middle[now], curves.mass[now] = times[now] - step / 2, curves.mass[now - 1] - gas / cells.mass
    curves.mlr[now], curves.hrr[now], fuel = 1000 * gas / step, 1000 * release / step, 1000 * (gas - steam) / step
    curves.surface_temperature[now], curves.back_temperature[now] = solved[1], solved[cells.back]
  end
  return curves
end

-- A curve at the measured rows. Rows before the heater starts get its first value.
local function at_rows(times, curve, rows)
  local values, right = zeros(#rows), 2
  for row = 1, #rows do
    local time = max(rows[row], 0)
    while times[right] < time do right = right + 1 end
    local share = (time - times[right - 1]) / (times[right] - times[right - 1])
    values[row] = curve[right - 1] + share * (curve[right] - curve[right - 1])
  end
  return values
end

function slab.outputs(sample, test, rows)
  local curves = slab.simulate(sample, test)
  return {
    mlr = at_rows(curves.middle, curves.mlr, rows),
    hrr = sample.burns and at_rows(curves.middle, curves.hrr, rows) or nil,
    mass = at_rows(curves.time, curves.mass, rows),
    surface_temperature = at_rows(curves.time, curves.surface_temperature, rows),
    back_temperature = at_rows(curves.time, curves.back_temperature, rows),
  }
end

return slab
