-- The nodes of a slab and its backing, and their properties.
--
-- A cell keeps its own material, and shrinks or swells with it: its thickness is the sum of mass over density.
-- Conductivity, absorption and emissivity mix by volume, and heat capacity by mass, as in FDS. The first cell
-- is a mere skin, which has the temperature and the emissivity of the surface. The back of the sample, and that of
-- the last layer, are nodes without mass.

local material = require "pyrolysis.material"
local ramp = require "pyrolysis.ramp"

local ceil, floor, max, min, zeros = math.ceil, math.floor, math.max, math.min, swarmfit.zeros

local grid = { COLDEST = 100, HOTTEST = 2500 }

local OPAQUE = 1e8 -- 1/m
local SKIN = 1e-9 -- of a cell's mass
-- The zone that reacts gets thinner as the flux grows. A cell is this length times this flux, over the flux.
local CELL, CELL_FLUX = 1.4e-4, 50 -- m, kW/m²
local WIDEST_CELL, FEWEST_CELLS, MOST_CELLS = 2.8e-4, 20, 200
-- Cells of the backing start with this width, and grow by a factor of about e in GROWTH cells.
local BACKING_CELL, GROWTH = 4e-4, 4

local function sample_cells(test)
  local cells = test.nominal_thickness / min(CELL * CELL_FLUX / test.nominal_flux, WIDEST_CELL)
  return ceil(ceil(min(max(cells, FEWEST_CELLS), MOST_CELLS) - 1e-6) * test.resolution)
end

local function backing_widths(thickness, resolution)
  local span = math.log(1 + thickness / (BACKING_CELL * GROWTH))
  local cells, widths = ceil(ceil(span * GROWTH) * resolution), {}
  for i = 1, cells do
    widths[i] = BACKING_CELL * GROWTH * (math.exp(span * i / cells) - math.exp(span * (i - 1) / cells))
  end
  return widths
end

-- A stock is the mass of one solid in each of some cells, with that solid's properties.
local function new_stock(solid, density_factor, conductivity_factor, first, last)
  return {
    first = first, last = last, mass = zeros(last), old_mass = zeros(last),
    volume = 1 / (solid.density * density_factor),
    absorption = solid.absorption or OPAQUE, emissivity = solid.emissivity,
    conductivity = ramp.tabulate(solid.conductivity, grid.HOTTEST + 1, conductivity_factor),
    heat_capacity = ramp.tabulate(solid.heat_capacity, grid.HOTTEST + 1, 1000),
  }
end

-- The sample's thickness and mass per area, the factor on its densities that makes the two agree, and the factor on
-- its conductivities that follows.
function grid.size(sample, test)
  local density = material.density(sample, test.density)
  local thickness = test.thickness or test.mass_per_area / density
  local mass = test.mass_per_area or thickness * density
  local factor = mass / (thickness * material.density(sample))
  return thickness, mass, factor, test.conductivity_factor * factor ^ sample.conductivity_exponent
end

function grid.new(sample, test)
  local cells, _, mass, density_factor, conductivity_factor = sample_cells(test), grid.size(sample, test)
  local self = { cells = cells + 1, back = cells + 2, nodes = cells + 2, mass = mass, cell_mass = zeros(cells + 1) }
  for i = 1, self.cells do self.cell_mass[i] = (i == 1 and SKIN or 1) * mass / (cells + SKIN) end
  self.sample_stocks, self.stocks, self.stock_of = {}, {}, {}
  local solids = { sample.char }
  for i, component in ipairs(sample.components) do solids[i + 1] = component.solid end
  for _, solid in ipairs(solids) do
    if not self.stock_of[solid] then
      self.stock_of[solid] = new_stock(solid, density_factor, conductivity_factor, 1, self.cells)
      table.insert(self.sample_stocks, self.stock_of[solid])
      table.insert(self.stocks, self.stock_of[solid])
    end
  end
  for _, layer in ipairs(test.backing) do
    local widths = backing_widths(layer.thickness, test.resolution)
    local stock = new_stock(layer.solid, 1, 1, self.nodes + 1, self.nodes + #widths)
    for i, width in ipairs(widths) do stock.mass[self.nodes + i] = width * layer.solid.density end
    stock.old_mass, self.nodes = stock.mass, stock.last
    table.insert(self.stocks, stock)
  end
  if #test.backing > 0 then self.nodes = self.nodes + 1 end
  for _, name in ipairs({
    "kelvin", "old_kelvin", "width", "conductive", "capacity", "resistance", "optical_depth",
    "reaction_heat", "reaction_slope", "storage", "source",
  }) do
    self[name] = zeros(self.nodes + 1)
  end
  for i = 1, self.nodes do self.kelvin[i], self.old_kelvin[i] = test.initial_temperature, test.initial_temperature end
  return self
end

-- Sorts the components and the `char` into stocks.
function grid.weigh(self, sample, char)
  local cell_mass = self.cell_mass
  for _, stock in ipairs(self.sample_stocks) do
    local mass, factor = stock.mass, stock == self.stock_of[sample.char] and 1 or 0
    for i = 1, self.cells do mass[i] = factor * char[i] end
  end
  for _, component in ipairs(sample.components) do
    local mass, left, share = self.stock_of[component.solid].mass, component.left, component.share
    for i = 1, self.cells do mass[i] = mass[i] + share * cell_mass[i] * left[i] end
  end
end

function grid.begin_step(self)
  for _, stock in ipairs(self.sample_stocks) do stock.mass, stock.old_mass = stock.old_mass, stock.mass end
end

local function look_up(values, kelvin)
  local whole = floor(kelvin)
  return values[whole] + (kelvin - whole) * (values[whole + 1] - values[whole])
end

-- Sets each node's heat capacity in the middle of the step, and its resistance and optical depth at the end.
function grid.mix(self)
  local kelvin, old_kelvin, width, conductive = self.kelvin, self.old_kelvin, self.width, self.conductive
  local capacity, resistance, depth = self.capacity, self.resistance, self.optical_depth
  for i = 1, self.nodes do width[i], conductive[i], capacity[i], depth[i] = 0, 1e-100, 0, 0 end
  for _, stock in ipairs(self.stocks) do
    local mass, old_mass, specific_volume = stock.mass, stock.old_mass, stock.volume
    local conductivity, heat_capacity, absorption = stock.conductivity, stock.heat_capacity, stock.absorption
    for i = stock.first, stock.last do
      local volume, midway = mass[i] * specific_volume, (kelvin[i] + old_kelvin[i]) * 0.5
      width[i], depth[i] = width[i] + volume, depth[i] + volume * absorption
      conductive[i] = conductive[i] + volume * look_up(conductivity, kelvin[i])
      capacity[i] = capacity[i] + (mass[i] + old_mass[i]) * 0.5 * look_up(heat_capacity, midway)
    end
  end
  for i = 1, self.nodes do resistance[i] = 0.5 * width[i] * width[i] / conductive[i] end
end

function grid.emissivity(self)
  local sum = 0
  for _, stock in ipairs(self.sample_stocks) do
    sum = sum + stock.mass[1] * stock.volume * stock.emissivity
  end
  return sum / self.width[1]
end

return grid
