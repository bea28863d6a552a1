-- Runs Cantera at a few temperatures, and interpolates its delays to the measured ones.

local SIMULATED = { 1100, 1200, 1300, 1425, 1550, 1700, 1850, 2000 }

local function map(list, change)
  local changed = {}
  for i, value in ipairs(list) do changed[i] = change(value) end
  return changed
end

-- Against this, the logarithm of the delay is nearly a straight line.
local function arrhenius(kelvin) return -1 / kelvin end

function evaluate(p, experiment)
  swarmfit.fill("case.template", "case.json", { temperatures = SIMULATED })
  local run = swarmfit.run { "python3", "reactor.py", "case.json", "delays.csv", env = { OMP_NUM_THREADS = 1 } }
  if run.failure then error(run.failure) end

  local result = swarmfit.read_table("delays.csv", { columns = { temperature = "T", delay = { unit = "us" } } })
  local logarithms = swarmfit.interpolate(
    map(result.temperature, arrhenius),
    map(result.delay, math.log),
    map(experiment.data.temperature, arrhenius)
  )
  return { delay = map(logarithms, math.exp) }
end
