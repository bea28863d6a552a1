-- What each apparatus gives a slab, as a function of the flux. apparatus.lua says what the conditions mean.

local ROOM = 293.15

local function with(base, changes)
  for name, value in pairs(changes) do base[name] = value end
  return base
end

local presets = {}

-- A slab in a room, with a back that loses no heat. The others start from this.
function presets.insulated()
  return {
    flux_factor = 1, flame_flux = 0, initial_temperature = ROOM, wall_temperature = ROOM,
    convection = 10, gas_temperature = ROOM, back_convection = 0, back_gas_temperature = ROOM, back_emissivity = 0,
  }
end

-- The University of Maryland's controlled atmosphere pyrolysis apparatus, as it was in its tests of PMMA. The sample
-- lies on painted copper foil. The gas temperatures are straight lines through those measured at 25 and 60 kW/m².
function presets.capa(flux)
  return with(presets.insulated(), {
    initial_temperature = 298, wall_temperature = 290,
    convection = 8.6, gas_temperature = 330 + (flux - 25),
    back_convection = 4, back_gas_temperature = 300 + (flux - 25) * 3 / 35, back_emissivity = 0.95,
    backing1_thickness = 25e-6, backing1_density = 8930, backing1_conductivity = 400, backing1_heat_capacity = 0.385,
  })
end

-- NIST's gasification apparatus (Leventon and De Lannoye 2023, doi:10.18434/mds2-2940). A disc 7 cm across
-- is glued with 2 g of epoxy, here with typical properties, to a board of Kaowool PM. The convection and the factor
-- on the flux are fitted to NIST's test of an inert copper disc.
presets["nist-gasification"] = function()
  return with(presets.insulated(), {
    flux_factor = 1.032, wall_temperature = 289, convection = 9, gas_temperature = 298,
    rise_5s = 0.94, rise_35s = 0.96, rise_90s = 0.983, rise_150s = 0.995, rise_210s = 1,
    backing1_thickness = 0.45e-3, backing1_density = 1150, backing1_conductivity = 0.2,
    backing1_heat_capacity_300K = 1.3, backing1_heat_capacity_450K = 2.1,
    backing2_thickness = 28.5e-3, backing2_density = 256, backing2_heat_capacity = 1.07,
    backing2_conductivity_533K = 0.0576, backing2_conductivity_811K = 0.085,
    backing2_conductivity_1089K = 0.125, backing2_conductivity_1366K = 0.183,
  })
end

-- A cone calorimeter filled with nitrogen. A ceramic fibre blanket fills its steel holder, which loses heat to the
-- room. These are typical values, and no measured ones.
presets["cone-nitrogen"] = function()
  return with(presets.insulated(), {
    back_convection = 10,
    backing1_thickness = 25e-3, backing1_density = 65, backing1_heat_capacity = 1,
    backing1_conductivity_300K = 0.04, backing1_conductivity_900K = 0.2,
  })
end

-- The same in air, where the sample burns.
function presets.cone()
  return with(presets["cone-nitrogen"](), { flame_flux = 15 })
end

return presets
