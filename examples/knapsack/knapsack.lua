-- How far the sum of all parameters is from the option `total`.
function evaluate(p)
  local sum = 0
  for _, name in ipairs(swarmfit.parameters) do
    sum = sum + p[name]
  end
  return math.abs(sum - swarmfit.options.total)
end
