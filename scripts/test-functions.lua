-- Test functions with known optima, for trying an algorithm and its settings.
--
--   [model]
--   lua = "test-functions.lua"
--   options = { name = "rosenbrock", shift = 2.5 }
--
-- Every parameter of the project, in file order, is one coordinate, whatever its name.
-- `shift` is added to the optimum: one number for all coordinates, or a list with one for each.
--
--   name        usual box            optimum without a shift             returns
--   sphere      [-20, 20]            0 at 0                              one number
--   rosenbrock  [-10, 10]            0 at 1
--   griewank    [-300, 300]          0 at 0
--   rastrigin   [-5.12, 5.12]        0 at 0
--   alpine      [-10, 10]            0 at 0, and at every multiple of π
--   sqrt        [0, 10]              0 at 0, on the bound
--   zdt1, zdt2, zdt3, zdt6  [0, 1]   any x1, the others at 0             f1, f2
--   zdt4        x1 in [0, 1], the others in [-5, 5]: the same
--   dtlz2       [0, 1]               any x1 to x(M-1), the others at 0.5 f1 to fM
--
-- M is the option `objectives` (default 3). The coordinates that run along a front are not shifted.

local abs, cos, exp, pi, sin, sqrt = math.abs, math.cos, math.exp, math.pi, math.sin, math.sqrt

local names, options = swarmfit.parameters, swarmfit.options or {}
local count = #names
local objectives = options.objectives or 3

local function sum(x, first, term)
  local total = 0
  for i = first, count do total = total + term(x[i]) end
  return total
end

local function square(x) return x * x end

-- How far a ZDT point is from its front: 0 on it.
local function distance(x) return sum(x, 2, abs) / (count - 1) end

local functions = {}

function functions.sphere(x) return sum(x, 1, square) end

function functions.rosenbrock(x)
  local total = 0
  for i = 1, count - 1 do
    local valley, along = x[i + 1] - x[i] * x[i], 1 - x[i]
    total = total + 100 * valley * valley + along * along
  end
  return total
end

function functions.griewank(x)
  local product = 1
  for i = 1, count do product = product * cos(x[i] / sqrt(i)) end
  return sum(x, 1, square) / 4000 - product + 1
end

local function ripple(x) return x * x + 10 - 10 * cos(2 * pi * x) end
function functions.rastrigin(x) return sum(x, 1, ripple) end

local function ridge(x) return sqrt(abs(x * sin(x))) end
function functions.alpine(x) return sum(x, 1, ridge) end

local function root(x) return sqrt(abs(x)) end
function functions.sqrt(x) return sum(x, 1, root) end

function functions.zdt1(x)
  local g = 1 + 9 * distance(x)
  return { f1 = x[1], f2 = g * (1 - sqrt(x[1] / g)) }
end

function functions.zdt2(x)
  local g = 1 + 9 * distance(x)
  return { f1 = x[1], f2 = g * (1 - square(x[1] / g)) }
end

function functions.zdt3(x)
  local g = 1 + 9 * distance(x)
  return { f1 = x[1], f2 = g * (1 - sqrt(x[1] / g) - x[1] / g * sin(10 * pi * x[1])) }
end

local function fine_ripple(x) return x * x + 10 - 10 * cos(4 * pi * x) end
function functions.zdt4(x)
  local g = 1 + sum(x, 2, fine_ripple)
  return { f1 = x[1], f2 = g * (1 - sqrt(x[1] / g)) }
end

function functions.zdt6(x)
  local f1, g = 1 - exp(-4 * x[1]) * sin(6 * pi * x[1]) ^ 6, 1 + 9 * distance(x) ^ 0.25
  return { f1 = f1, f2 = g * (1 - square(f1 / g)) }
end

local function off_centre(x) return square(x - 0.5) end
function functions.dtlz2(x)
  local outputs, radius = {}, 1 + sum(x, objectives, off_centre)
  for i = 1, objectives - 1 do
    outputs["f" .. objectives + 1 - i] = radius * sin(x[i] * pi / 2)
    radius = radius * cos(x[i] * pi / 2)
  end
  outputs.f1 = radius
  return outputs
end

local function require_that(holds, message)
  if not holds then error(message, 2) end
end

for key in pairs(options) do
  require_that(key == "name" or key == "shift" or key == "objectives",
    "unknown option `" .. key .. "`: use name, shift or objectives")
end
local chosen = functions[options.name]
require_that(chosen, "set the option `name` to sphere, rosenbrock, griewank, rastrigin, alpine, sqrt, "
  .. "zdt1, zdt2, zdt3, zdt4, zdt6 or dtlz2")
require_that(type(objectives) == "number" and objectives >= 2 and objectives % 1 == 0,
  "the option `objectives` must be a whole number, 2 or more")

local along_front = options.name == "dtlz2" and objectives - 1 or options.name:find("^zdt") and 1 or 0
local least = options.name == "rosenbrock" and 2 or along_front + 1
require_that(count >= least, options.name .. " needs " .. least .. " parameters or more")

local shifts, shift = {}, options.shift or 0
for i = 1, count do
  shifts[i] = type(shift) == "table" and #shift == count and shift[i] or shift
  require_that(type(shifts[i]) == "number", "the option `shift` must be a number, or a list of " .. count)
  if i <= along_front then shifts[i] = 0 end
end

local x = {}

function evaluate(p)
  for i = 1, count do x[i] = p[names[i]] - shifts[i] end
  return chosen(x)
end
