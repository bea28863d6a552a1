-- The reactions in each cell of a slab, over one time step.
--
-- A component decays as exp(-I), where I is the integral of k y^(n - 1) over the step, with k by the trapezoid
-- rule. What it loses is exactly the gas and the residue that it gives, and no amount goes negative.

local kinetics = require "kinetics"
local STEAM = require("pyrolysis.material").STEAM

local exp, log, max, min, zeros = math.exp, math.log, math.max, math.min, swarmfit.zeros

local chemistry = {}

local FASTEST, SLOWEST = 50, -200 -- the limits of ln k, far beyond what a time step resolves
local TRACE = 1e-20 -- is always left of a component, since numbers near zero are slow to compute with

local function find_constants(reaction, grid)
  local k, kelvin, log_a, activation = reaction.k_now, grid.kelvin, reaction.log_a, reaction.activation
  for i = 1, grid.cells do k[i] = exp(max(min(log_a - activation / kelvin[i], FASTEST), SLOWEST)) end
end

-- Gives the components and reactions their values for each cell, and returns the other such values.
function chemistry.start(material, grid)
  local cells = grid.cells
  for _, component in ipairs(material.components) do
    component.left, component.old_left, component.taken = zeros(cells), zeros(cells), zeros(cells)
    for i = 1, cells do component.left[i] = component.is_initial and 1 or TRACE end
    for _, reaction in ipairs(component) do
      if reaction.law ~= kinetics.laws.order then
        kinetics.fail("a slab takes only the law `order`, as FDS does: change the law of reaction %d", reaction.index)
      end
      component.has_orders = component.has_orders or reaction.n ~= 1
      reaction.k_now, reaction.k_before, reaction.integral = zeros(cells), zeros(cells), zeros(cells)
      find_constants(reaction, grid)
    end
  end
  return { char = zeros(cells), old_char = zeros(cells), sum = zeros(cells), none = zeros(cells) }
end

function chemistry.begin_step(state, material)
  state.char, state.old_char = state.old_char, state.char
  for _, component in ipairs(material.components) do
    component.left, component.old_left = component.old_left, component.left
    for _, reaction in ipairs(component) do
      reaction.k_now, reaction.k_before = reaction.k_before, reaction.k_now
    end
  end
end

local function add_integrals(component, sum, cells)
  for index, reaction in ipairs(component) do
    local integral, keep = reaction.integral, index > 1 and 1 or 0
    for i = 1, cells do sum[i] = keep * sum[i] + integral[i] end
  end
end

-- Brings in y^(n - 1): first at the amount that the step starts with, and then corrected for its fall.
local function allow_for_orders(component, inflow, sum, cells)
  local old_left = component.old_left
  for _, reaction in ipairs(component) do
    local integral, power = reaction.integral, reaction.n - 1
    for i = 1, cells do integral[i] = integral[i] * (old_left[i] + inflow[i] * 0.5) ^ power + 1e-200 end
  end
  add_integrals(component, sum, cells)
  for _, reaction in ipairs(component) do
    local integral, power = reaction.integral, reaction.n - 1
    if power > 0 then -- as in the closed form
      for i = 1, cells do
        local base = 1 + max(power * sum[i], 1e-15)
        integral[i] = integral[i] * log(base) / (base - 1)
      end
    else -- its first terms, since that form ends abruptly
      for i = 1, cells do integral[i] = integral[i] * (1 - power * sum[i] * 0.5) end
    end
  end
end

-- Sets what is `left` of a component and what is `taken`, and in `sum` the integrals of its reactions.
local function consume(component, inflow, sum, grid, step)
  local cells, left, old_left, taken = grid.cells, component.left, component.old_left, component.taken
  for _, reaction in ipairs(component) do
    find_constants(reaction, grid)
    local integral, k_now, k_before = reaction.integral, reaction.k_now, reaction.k_before
    for i = 1, cells do integral[i] = (k_now[i] + k_before[i]) * step * 0.5 end
  end
  if component.has_orders then allow_for_orders(component, inflow, sum, cells) end
  add_integrals(component, sum, cells)
  for i = 1, cells do
    -- exp(I) is about 1 + I series. That is as exact as the integral, and quicker.
    local series = 1 + sum[i] * (1 / 2 + sum[i] * (1 / 6))
    local remains = (old_left[i] + inflow[i] * series) / (1 + sum[i] * series)
    left[i], taken[i] = max(remains, TRACE), max(old_left[i] + inflow[i] - remains, 0)
  end
end

-- Advances every cell from the start of the step to `grid.kelvin`. Sets `grid.reaction_heat` (J/m²) and its
-- slope with temperature. Returns the gas and the steam in it (kg/m²), and the heat that its burning would release (MJ/m²).
function chemistry.advance(state, material, grid, step)
  local cells, cell_mass, kelvin = grid.cells, grid.cell_mass, grid.kelvin
  local heat, slope, char, old_char = grid.reaction_heat, grid.reaction_slope, state.char, state.old_char
  local sum, inflow, gas, steam, release = state.sum, state.none, 0, 0, 0
  for i = 1, cells do char[i], heat[i], slope[i] = old_char[i], 0, 0 end
  for _, component in ipairs(material.components) do
    consume(component, inflow, sum, grid, step)
    local share, left, taken = component.share, component.left, component.taken
    for _, reaction in ipairs(component) do
      local integral, k_now, k_before, total = reaction.integral, reaction.k_now, reaction.k_before, 0
      local joules, residue = 1000 * (reaction.heat or 0) * share, component.feeds and 0 or (1 - reaction.gas_yield) * share
      -- Heat that is given off is left out of the slope, where it could cancel the heat capacity.
      local steepness = max(joules, 0) * reaction.activation
      for i = 1, cells do
        local part = cell_mass[i] * taken[i] * integral[i] / sum[i]
        char[i], heat[i], total = char[i] + residue * part, heat[i] + joules * part, total + part
        local growth = integral[i] * k_now[i] / ((k_now[i] + k_before[i]) * kelvin[i] * kelvin[i])
        slope[i] = slope[i] + steepness * cell_mass[i] * max(left[i] - TRACE, 0) * growth
      end
      gas = gas + total * share * reaction.gas_yield
      if reaction.species == STEAM then steam = steam + total * share * reaction.gas_yield end
      release = release + total * share * reaction.gas_yield * (reaction.combustion or 0)
    end
    inflow = component.feeds and taken or state.none
  end
  return gas, steam, release
end

return chemistry
