-- Makes wrk send an exact number of requests, and check every response. It runs on one thread.
-- In the body, @ID@ becomes a new UUID and @KEY@ the next line of the keys file.
local ffi = require("ffi")
ffi.cdef("int clock_gettime(int clock, long time[2]);")

local function now()
  local time = ffi.new("long[2]")
  ffi.C.clock_gettime(1, time)
  return tonumber(time[0]) + tonumber(time[1]) / 1e9
end

local template, keys, prefix, count, length, marker, began
local allowed, sent, answered = 0, 0, 0

function init(args)
  template, keys = io.open(args[1]):read("*a"), io.lines(args[2])
  wrk.headers["Content-Type"], prefix = args[3], args[4]
  count, length, marker = tonumber(args[5]), tonumber(args[6]), args[7]
end

-- wrk asks before each request. Once all are given out, connections wait for a day.
function delay()
  began = began or now()
  allowed = allowed + 1
  return allowed <= count and 0 or 86400000
end

function request()
  if not began then return wrk.format() end -- wrk's trial call, which is never sent.
  sent = sent + 1
  local values = { ID = string.format("%s%012d", prefix, sent), KEY = template:find("@KEY@", 1, true) and keys() }
  return wrk.format("POST", nil, nil, (template:gsub("@(%u+)@", values)))
end

local function finish(line)
  io.write(line, "\n")
  io.flush()
  wrk.thread:stop()
end

function response(status, _, body)
  answered = answered + 1
  if status ~= 200 or #body ~= length or not body:find(marker, 1, true) then
    finish(string.format("wrong: HTTP %d, %d bytes for %d: %s", status, #body, length, body:sub(1, 2000)))
  elseif answered == count then
    finish("seconds " .. now() - began)
  end
end

function done(_, latency)
  io.write(string.format("latency %d %d\n", latency:percentile(50), latency:percentile(99)))
end
