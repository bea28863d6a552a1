-- The material in the JSON format of the MaCFP database (github.com/MaCFP/matl-db), in SI units.

local kinetics = require "kinetics"
local STEAM = require("pyrolysis.material").STEAM

local OPAQUE = 5e4 -- 1/m: FDS's default, which it takes as opaque
local ABSORPTION = "The absorption coefficient of FDS, in 1/m: radiation falls off as exp(-2 * value * depth). "
  .. "A Beer-Lambert coefficient is twice this. 50000 means opaque."
local EXPONENT = "A sample that is r times as dense as this material conducts r ^ (Density Exponent) times as well."

-- An object is a list of keys and values, so that their order is kept.
local function object(...)
  return { is_object = true, ... }
end

local function encode(value, indent)
  if type(value) == "number" then return ("%.10g"):format(value) end
  if type(value) == "string" then return '"' .. value .. '"' end
  local items, inner = {}, indent .. "    "
  if not value.is_object then
    for i, item in ipairs(value) do items[i] = encode(item, indent) end
    return "[" .. table.concat(items, ", ") .. "]"
  end
  for i = 1, #value, 2 do
    if value[i + 1] then items[#items + 1] = ('%s"%s": %s'):format(inner, value[i], encode(value[i + 1], inner)) end
  end
  return "{\n" .. table.concat(items, ",\n") .. "\n" .. indent .. "}"
end

local function map(list, value_of)
  local values = {}
  for i, item in ipairs(list) do values[i] = value_of(item) end
  return values
end

local function form(value, factor)
  if type(value) == "number" then return object("Form", "Single Value", "Value", factor * value) end
  if #value == 1 then return form(value[1].value, factor) end
  local temperatures = map(value, function(point) return point.at end)
  local values = map(value, function(point) return factor * point.value end)
  return object("Form", "Table", "Temperatures", temperatures, "Values", values)
end

-- One form if all components share the property, and else one for each, by its name. More keys and values may follow.
local function property(solids, names, name, factor, ...)
  local values, is_shared = object(), true
  for i, solid in ipairs(solids) do
    local own = form(solid[name] or OPAQUE, factor)
    values[2 * i - 1], values[2 * i] = names[i], own[2] == "Single Value" and own[4] or own
    is_shared = is_shared and solid[name] == solids[1][name]
  end
  local whole = is_shared and form(solids[1][name] or OPAQUE, factor) or object("Form", "Component Specific", "Value", values)
  for _, more in ipairs({ ... }) do whole[#whole + 1] = more end
  return whole
end

local function name_of(sample, index)
  local component = sample.components[index]
  if component == sample.water then return "Moisture" end
  if not component.is_initial then return "Int" .. index - 1 end
  return sample.scheme == "parallel" and #kinetics.reactions > 1 and "Virgin" .. index or "Virgin"
end

-- What the format has no place for goes under keys of our own, so that the file gives the same curves again.
return function(sample, resolution)
  local exponent, has_steam = sample.conductivity_exponent ~= 0 and sample.conductivity_exponent, false
  for _, reaction in ipairs(kinetics.reactions) do has_steam = has_steam or reaction.species == STEAM end
  local solids, names, fractions, reactants, products, char = {}, {}, {}, {}, {}, #sample.components + 1
  for i, component in ipairs(sample.components) do
    solids[i], names[i], fractions[i] = component.solid, name_of(sample, i), component.is_initial and component.share or 0
    for _, reaction in ipairs(component) do
      local product = reaction.gas_yield == 1 and 0 or component.feeds and i + 1 or char
      reactants[reaction.index], products[reaction.index] = { i }, { product }
      if product == char then solids[char], names[char], fractions[char] = sample.char, "Char", 0 end
    end
  end
  local function each(value_of) return map(sample.reactions, value_of) end
  local function heats(key, factor)
    return object("Form", "Reaction Specific", "Value", each(function(reaction) return factor * reaction[key] end))
  end
  return encode(object(
    "Material", "",
    "Lab", "",
    "Calibration", { object("Model", "swarmfit", "Method", "Inverse analysis", "Resolution", resolution) },
    "Composition", object("Number of Components", #solids, "Component Names", names, "Initial Mass Fraction", fractions),
    "Kinetics", object(
      "Reactants", reactants,
      "Products", products,
      "Pre-exponential", each(function(reaction) return math.exp(reaction.log_a) end),
      "Activation Energy", each(function(reaction) return reaction.activation * kinetics.GAS_CONSTANT end),
      "Reaction Order", each(function(reaction) return reaction.n end),
      "Solid Yield", each(function(reaction) return 1 - reaction.gas_yield end),
      "Gives Steam", has_steam and each(function(reaction) return reaction.species == STEAM and 1 or 0 end)
    ),
    "Thermodynamics", object(
      "Heat Capacity", property(solids, names, "heat_capacity", 1000),
      "Heat of Pyrolysis", heats("heat", 1000),
      "Density", property(solids, names, "density", 1)
    ),
    "Combustion", sample.burns and object("Heat of Combustion", heats("combustion", 1e6)),
    "Transport", object(
      "Conductivity", property(solids, names, "conductivity", 1, "Density Exponent", exponent, "Note", exponent and EXPONENT),
      "Absorption", property(solids, names, "absorption", 1, "Note", ABSORPTION),
      "Emissivity", property(solids, names, "emissivity", 1)
    )
  ), "") .. "\n"
end
