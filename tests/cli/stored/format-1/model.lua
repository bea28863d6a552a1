function evaluate(p, experiment)
  local y, z = {}, {}
  for i, t in ipairs(experiment.data.t) do
    y[i] = p.law == "shifted" and p.k > 1 and 0 / 0 or p.a / (1 + p.k * t)
    z[i] = p.a * p.k * t
  end
  return { y = y, z = z }
end
