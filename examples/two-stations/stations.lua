-- A station's signal ripples, and fades with distance.
local function signal(distance)
  return math.exp(-distance) * (1 + math.sin(10 * distance))
end

function evaluate(p)
  return signal(p.x) + signal(p.separation - p.x)
end
