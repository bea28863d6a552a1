-- Walks tables in an order that is the same in every Lua state. LuaJIT's own order of string keys
-- is random, so a sum over `pairs` would differ in its last digit from one worker to the next.

local native_pairs, metatable_of, next, rawget, type = pairs, debug.getmetatable, next, rawget, type

local RANKS = { number = 1, string = 2, boolean = 3 }

local function comes_before(a, b)
  local rank_a, rank_b = RANKS[type(a)] or 4, RANKS[type(b)] or 4
  if rank_a ~= rank_b then return rank_a < rank_b end
  if rank_a == 3 then return b and not a end
  return rank_a < 3 and a < b
end

-- An order holds the place of each key, and a function like `next` that follows them.
local function new_order(keys)
  local places, count = {}, #keys
  for place = 1, count do places[keys[place]] = place end
  local function step(t, previous)
    for place = (places[previous] or 0) + 1, count do
      local value = rawget(t, keys[place])
      if value ~= nil then return keys[place], value end
    end
  end
  return { keys = keys, places = places, step = step }
end

local function covers(order, t)
  local places = order.places
  for key in next, t do
    if not places[key] then return false end
  end
  return true
end

-- The keys of `order`, and then the other keys of `t`, sorted.
local function extended(order, t)
  local others = {}
  for key in next, t do
    if not order.places[key] then others[#others + 1] = key end
  end
  table.sort(others, comes_before)
  local keys = table.move(order.keys, 1, #order.keys, 1, {})
  return new_order(table.move(others, 1, #others, #keys + 1, keys))
end

local function is_list(t)
  local expected = 1
  for key in next, t do
    if key ~= expected then return false end
    expected = expected + 1
  end
  return true
end

local EMPTY = new_order {}

-- Sorted orders, by one of their keys, so that tables with the same keys share the sorting.
local recent = setmetatable({}, { __mode = "v" })

local function sorted_pairs(t)
  if type(t) ~= "table" and not metatable_of(t) then
    error("bad argument #1 to 'pairs' (table expected, got " .. type(t) .. ")", 2)
  end
  local metatable = metatable_of(t)
  if type(t) ~= "table" or metatable and rawget(metatable, "__pairs") or is_list(t) then
    return native_pairs(t)
  end
  local key = next(t)
  local order = recent[key]
  if not (order and covers(order, t)) then
    order = extended(EMPTY, t)
    recent[key] = order
  end
  return order.step, t, nil
end

-- A `__pairs` that gives these keys first.
local function fixed(keys)
  local order = new_order(keys)
  return function(t) return (covers(order, t) and order or extended(order, t)).step, t, nil end
end

return { pairs = sorted_pairs, fixed = fixed }
