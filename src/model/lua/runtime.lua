-- The Lua half of a model. It prepares the script's globals, and returns the function that makes
-- a call. Values come in and outputs go out through FFI, so that a whole call can be compiled.

local host, order, project = ...

local ffi = require "ffi"
local new_table = require "table.new"
local error, next, setmetatable, tostring, type = error, next, setmetatable, tostring, type

-- The layout of `Frame` in frame.rs.
local frame = ffi.cast(
  [[struct {
    const double *values;
    void (*set_number)(void *, int, double);
    double *(*curve)(void *, int, int);
    double (*seed)(void *);
  } *]],
  project.frame
)

-- Long models would otherwise fall back to the interpreter.
jit.opt.start("maxtrace=8000", "maxrecord=16000", "maxirconst=2000", "maxmcode=16384")

-- The collector runs when the heap has doubled, which in a small heap is every few calls.
debug.getregistry().ballast = ffi.new("char[?]", 256 * 1024)

---------------------------------------------------------------------------------------------------
-- Names that the script looked for in vain. They are nil to the script, and a hint if it fails.

local MAX_MISSES = 16
local miss_count, misses = 0, {}

local function note_miss(owner, key)
  if miss_count < MAX_MISSES and type(key) == "string" then
    misses[2 * miss_count + 1], misses[2 * miss_count + 2] = owner, key
    miss_count = miss_count + 1
  end
end

local function list_misses()
  local list = {}
  for i = 1, miss_count do
    local owner = misses[2 * i - 1]
    list[i] = { owner.label, misses[2 * i], owner.names }
  end
  return list
end

-- The metatable of a table whose names come from the project file.
local function named(label, names)
  local owner = { label = label, names = names }
  return { __pairs = order.fixed(names), __index = function(_, key) note_miss(owner, key) end }
end

---------------------------------------------------------------------------------------------------
-- The standard library, made safe for a run

pairs = order.pairs

io.stderr:setvbuf("no") -- Some C libraries buffer it, and a crash would lose what it holds.
io.stdout = io.stderr
io.output(io.stderr)

function print(...)
  local words = { ... }
  for i = 1, select("#", ...) do words[i] = tostring(words[i]) end
  host.print(table.concat(words, "\t") .. "\n")
end

local output, write = io.output, io.write

function io.write(...)
  if output() ~= io.stderr then return write(...) end
  local words = { ... }
  for i = 1, select("#", ...) do
    if type(words[i]) ~= "string" and type(words[i]) ~= "number" then return write(...) end
  end
  host.print(table.concat(words))
  return io.stderr
end

function os.exit()
  error("a model cannot call os.exit: use error(\"reason\") to fail one evaluation", 2)
end

local getenv = os.getenv

-- A job step's variables are renamed, so that a program with MPI does not take itself for a rank.
function os.getenv(name)
  return getenv(name) or tostring(name):find("^SLURM_") and getenv("SWARMFIT_" .. name) or nil
end

local random, randomseed, is_seeded = math.random, math.randomseed, true

function math.random(...)
  if not is_seeded then
    is_seeded = true
    randomseed(frame.seed(frame))
  end
  return (random(...))
end

function math.randomseed(seed)
  is_seeded = true
  randomseed(seed)
end

-- A function of the host returns its result, or nil and a message.
local function raising(helper)
  return function(...)
    local result, message = helper(...)
    if message then error(message, 2) end
    return result
  end
end

local popen, execute, shell_command = io.popen, os.execute, raising(host.shell_command)

function io.popen(command, mode) return popen(shell_command(command, true), mode) end

-- C's `system` would make the whole process deaf to Ctrl-C while it waits.
function os.execute(command)
  if command == nil then return execute() end
  return assert(popen(shell_command(command, false), "w")):close()
end

table.insert(package.loaders, 2, function(name)
  local found, message = host.find_module(name)
  if message then error(message, 0) end
  return found
end)

-- The file that `require` would load if none is beside the script, and whether it is compiled.
local function locate(name)
  if package.preload[name] or package.loaded[name] then return end
  local source = package.searchpath(name, package.path)
  if source then return source, false end
  local library = host.find_library(name) or package.searchpath(name, package.cpath)
  return library or package.searchpath(name:match("^[^.]*"), package.cpath), true
end

-- Results depend on what the script loads, so the host hears of each file.
table.insert(package.loaders, 3, function(name) host.note_file(locate(name)) end)

local function noting(read, is_compiled)
  return function(file, ...)
    if type(file) == "string" then host.note_file(file, is_compiled) end
    return read(file, ...)
  end
end

dofile, loadfile, package.loadlib = noting(dofile), noting(loadfile), noting(package.loadlib, true)
ffi.load = noting(ffi.load)

table.insert(package.loaders, 5, function(name)
  local file = host.find_library(name)
  if not file then return end
  local open, message = package.loadlib(file, "luaopen_" .. name:gsub("^.-%-", ""):gsub("%.", "_"))
  return open or error(("the module `%s` does not load: %s"):format(name, message), 0)
end)

---------------------------------------------------------------------------------------------------
-- What the script is given

local MAX_ROWS = 5e7

local function zeros(count)
  if type(count) ~= "number" or not (count >= 0 and count <= MAX_ROWS) then
    error("swarmfit.zeros needs a length from 0 to 50 million, not " .. tostring(count), 2)
  end
  local list = new_table(count, 0)
  for i = 1, count do list[i] = 0 end
  return list
end

local names, labels = project.parameters, project.labels

for options, keys in next, project.key_orders do
  setmetatable(options, { __pairs = order.fixed(keys) })
end

swarmfit = {
  options = setmetatable(project.options, named("swarmfit.options", project.key_orders[project.options])),
  parameters = table.move(names, 1, #names, 1, {}),
  folder = project.folder,
  zeros = zeros,
}
for name, helper in next, host.helpers do swarmfit[name] = raising(helper) end
package.loaded.swarmfit = swarmfit

-- Columns are also found in another spelling.
local function columns(label, values, column_names)
  local metatable = named(label, column_names)
  local miss, found = metatable.__index, {}
  function metatable.__index(_, key)
    if type(key) ~= "string" then return nil end
    if found[key] == nil then found[key] = host.find_name(key, column_names) or false end
    if found[key] then return rawget(values, found[key]) end
    miss(values, key)
  end
  return setmetatable(values, metatable)
end

function swarmfit.read_table(...)
  local read, message = host.read_table(...)
  if message then error(message, 2) end
  return columns("the table", read.values, read.names)
end

local experiments = {}
local experiment_metatable = named("experiment", { "name", "index", "rows", "conditions", "data" })
for index, given in ipairs(project.experiments) do
  experiments[index] = setmetatable({
    name = given.name,
    index = index,
    rows = given.rows,
    conditions = setmetatable(given.conditions, named("experiment.conditions", given.condition_names)),
    data = columns("experiment.data", given.data.values, given.data.names),
  }, experiment_metatable)
end

---------------------------------------------------------------------------------------------------
-- One call

local count, parameter_metatable = #names, named("p", names)

local function fill_parameters(values)
  local p = new_table(0, count)
  for i = 1, count do
    if labels[i] then p[names[i]] = labels[i][values[i - 1] + 1] else p[names[i]] = values[i - 1] end
  end
  return p
end

-- A constructor that spells out the names is twice as fast, while it is short enough to compile.
if count <= 200 then
  local fields = {}
  for i, name in ipairs(names) do
    local value = ("values[%d]"):format(i - 1)
    fields[i] = ("[%q] = %s"):format(name, labels[i] and ("labels[%d][%s + 1]"):format(i, value) or value)
  end
  local source = "local labels = ... return function(values) return { " .. table.concat(fields, ", ") .. " } end"
  fill_parameters = assert(load(source, "=[swarmfit]"))(labels)
end

local function describe(value)
  if type(value) == "string" then return ("the text %q"):format(value:sub(1, 40)) end
  if value == nil or type(value) == "boolean" then return tostring(value) end
  return "a " .. type(value)
end

local outputs, returned = project.outputs, nil

-- This and the next functions return nothing, or what is wrong.
local function store_curve(slot, curve)
  local length = #curve
  if length > MAX_ROWS then return ("the output `%s` is too long"):format(outputs[slot]) end
  local buffer = frame.curve(frame, slot - 1, length)
  for row = 1, length do
    local value = curve[row]
    if type(value) ~= "number" then
      return ("row %d of the output `%s` is %s, not a number"):format(row, outputs[slot], describe(value))
    end
    buffer[row - 1] = value
  end
end

local function returned_names()
  local list = {}
  for key in order.pairs(returned or {}) do
    if type(key) == "string" then list[#list + 1] = key end
  end
  return list
end

local is_respelt = {}

-- The key of each output in `result`. The host is asked only if one is spelt otherwise.
local function output_keys(result)
  for key in next, result do
    if type(key) == "string" then
      if is_respelt[key] == nil then is_respelt[key] = host.is_respelt(key) end
      if is_respelt[key] then return host.output_keys(returned_names()) end
    end
  end
  return outputs
end

local function store_table(result)
  if project.wants_cost and result.cost == nil then
    local key, only = next(result)
    if type(only) == "number" and next(result, key) == nil then
      frame.set_number(frame, 0, only)
      return
    end
  end
  local keys
  for slot = 1, #outputs do
    local output = result[outputs[slot]]
    if output == nil then
      keys = keys or output_keys(result)
      output = result[keys[slot]]
    end
    if type(output) == "number" then
      frame.set_number(frame, slot - 1, output)
    elseif type(output) == "table" then
      local fault = store_curve(slot, output)
      if fault then return fault end
    elseif output ~= nil then
      return ("the output `%s` is %s, not a number or a list of numbers"):format(outputs[slot], describe(output))
    end
  end
end

local evaluate

local function begin_call()
  miss_count, is_seeded, returned = 0, false, nil
  return setmetatable(fill_parameters(frame.values), parameter_metatable)
end

local function export(index)
  if swarmfit.export then swarmfit.export(begin_call(), experiments[index]) end
end

local api = swarmfit

local function call(index, is_shown)
  api.is_shown = is_shown
  local result, reason = evaluate(begin_call(), experiments[index])
  if type(result) == "number" then
    frame.set_number(frame, 0, result)
  elseif type(result) == "table" then
    returned = result
    return store_table(result)
  elseif not result and type(reason) == "string" then
    return reason
  else
    return ("`evaluate` returned %s, not a number or a table of outputs"):format(describe(result))
  end
end

local function bind()
  evaluate = rawget(_G, "evaluate")
  return type(evaluate) == "function"
end

return {
  bind = bind,
  call = call,
  collect = collectgarbage,
  export = export,
  locate = locate,
  misses = list_misses,
  returned_names = returned_names,
}
