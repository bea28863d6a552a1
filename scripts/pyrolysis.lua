-- One material, with one set of parameters, in four kinds of test.
--
-- Test       Takes                                  Gives
-- TGA        columns time (s), temperature (K)      mass (1 at first; also as tga_mass), rate (1/s)
-- DSC        the same                               heat_flow (W/g, into the sample)
-- MCC        the same                               heat_release (W/g)
-- A slab     column time (s); conditions flux       mlr (g/(m² s)), mass (1 at first), hrr (kW/m²),
--            (kW/m²), thickness (m), apparatus      back_temperature, surface_temperature (K)
--
-- kinetics.lua lists the parameters of the reactions, pyrolysis/material.lua the properties, and
-- pyrolysis/apparatus.lua the conditions of a slab.

local apparatus = require "pyrolysis.apparatus"
local export = require "pyrolysis.export"
local material = require "pyrolysis.material"
local milligram = require "pyrolysis.milligram"
local slab = require "pyrolysis.slab"

-- A balance's first reading is within this factor of the whole sample.
local HEAVIEST_SHARE = 1.5

function evaluate(p, experiment)
  local measured = rawget(experiment.data, "mass")
  if measured and measured[1] > HEAVIEST_SHARE then
    error('`mass` is a share of the first mass, but its column is not: give it `normalise = "first"`', 0)
  end
  if not apparatus.holds_slab(experiment) then return milligram.outputs(p, experiment) end
  local test = apparatus.read(p, experiment)
  return slab.outputs(material.read(p, test.moisture), test, experiment.data.time)
end

-- After a fit or a prediction, inputs/ gets these files for each slab.
function swarmfit.export(p, experiment)
  if apparatus.holds_slab(experiment) then export(p, apparatus.read(p, experiment)) end
end
