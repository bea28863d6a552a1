-- A quantity that depends on temperature or time, as FDS's &RAMP: straight between its points, and
-- level beyond them. The points are in the names: `conductivity_300K`, `conductivity_650K`. The
-- plain name, `conductivity`, gives a constant.

local kinetics = require "kinetics"

local ramp = {}

-- The names among `names` that are points of `stem`, in order. Nothing, if there are none.
function ramp.find(names, stem, unit)
  local points, has_constant = {}, false
  for _, name in ipairs(names) do
    local at = name:match("^" .. stem .. "_(%d+)" .. unit .. "$")
    has_constant = has_constant or name == stem
    if at or name == stem then points[#points + 1] = { name = name, at = tonumber(at) or 0 } end
  end
  if has_constant and #points > 1 then
    kinetics.fail("`%s` is given both as a constant and at points: keep one form", stem)
  end
  table.sort(points, function(a, b) return a.at < b.at end)
  return points[1] and points
end

-- The ramp that has `values` at the `points` that `find` gave.
function ramp.read(points, values, low, high)
  local read = {}
  for i, point in ipairs(points) do
    read[i] = { at = point.at, value = kinetics.number(values, point.name, low, high) }
  end
  return read
end

function ramp.at(points, x)
  if x <= points[1].at then return points[1].value end
  for i = 2, #points do
    local left, right = points[i - 1], points[i]
    if x <= right.at then return left.value + (right.value - left.value) * (x - left.at) / (right.at - left.at) end
  end
  return points[#points].value
end

-- a × first + b × second. The second may be left out.
function ramp.sum(a, first, b, second)
  local sum, has = {}, {}
  for _, points in ipairs({ first, second }) do
    for _, point in ipairs(#points > 1 and points or {}) do
      if not has[point.at] then has[point.at], sum[#sum + 1] = true, { at = point.at } end
    end
  end
  sum[1] = sum[1] or { at = 0 }
  table.sort(sum, function(left, right) return left.at < right.at end)
  for _, point in ipairs(sum) do
    point.value = a * ramp.at(first, point.at) + (second and b * ramp.at(second, point.at) or 0)
  end
  return sum
end

-- Its values at 1, 2, … `last`, times `factor`. Inner loops look these up, and do not search.
function ramp.tabulate(points, last, factor)
  local values, from = swarmfit.zeros(last), { at = 0, value = points[1].value }
  for i = 1, #points + 1 do
    local to = points[i] or { at = last, value = from.value }
    local slope = (to.value - from.value) / (to.at - from.at)
    for x = from.at + 1, math.min(to.at, last) do values[x] = factor * (from.value + slope * (x - from.at)) end
    from = to
  end
  return values
end

return ramp
