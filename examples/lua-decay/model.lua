-- A concentration that decays towards a floor. Put your own model here.

function evaluate(p, experiment)
  local concentration = {}
  for row, time in ipairs(experiment.data.time) do
    concentration[row] = p.floor + (p.start - p.floor) * math.exp(-p.k * time)
  end
  return { concentration = concentration } -- curves or numbers, by name
end
