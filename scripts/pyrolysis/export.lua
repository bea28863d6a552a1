-- Writes the fitted material for other programs, into the folder that the host keeps.

local fds = require "pyrolysis.fds"
local macfp = require "pyrolysis.macfp"
local material = require "pyrolysis.material"

local function write(name, text)
  local file = assert(io.open(swarmfit.directory() .. "/" .. name, "w"))
  assert(file:write(text))
  assert(file:close())
end

return function(p, test)
  write("material.json", macfp(material.read_with_drying(p, test.moisture), test.resolution))
  local input, refusal = fds(material.read(p, test.moisture), test)
  write(input and "slab.fds" or "why-there-is-no-slab.fds.txt", input or refusal .. "\n")
end
