-- The load of `make bench`, and an example for your own: PREFIX0, PREFIX1, ... asked for in some ORDER.
--
--   wrk -c 32 -d 10s -s load.lua URL -- PREFIX COUNT ORDER [HEADERS]
--
-- ORDER:   cycle (each in turn), zipf (exponent 0.9), or new (never the same URL twice)
-- HEADERS: bare, browser (1,000 users, each with a cookie), or unique (a browser's, and a new id each time)

local prefix, count, order, style
local prepared, position = {}, 0
local ID = "@id@"

local function headers()
  if style == "bare" then return {} end
  local user = math.random(1000)
  return {
    ["User-Agent"] = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36",
    ["Accept"] = "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
    ["Accept-Encoding"] = "gzip, deflate, br, zstd",
    ["Accept-Language"] = "en-GB,en;q=0.9",
    ["Connection"] = "keep-alive",
    ["Referer"] = "https://www.example.org/articles/" .. user % 50,
    ["Sec-Fetch-Dest"] = "image",
    ["Sec-Fetch-Mode"] = "no-cors",
    ["Sec-Fetch-Site"] = "same-origin",
    ["Cookie"] = "session=" .. string.rep(string.format("%08d", user), 4) .. "; theme=dark",
    ["X-User-Id"] = "user-" .. user,
    ["X-Request-Id"] = style == "unique" and ID or nil,
  }
end

local function zipf()
  return math.floor((1 + math.random() * ((count + 1) ^ 0.1 - 1)) ^ 10) - 1
end

function init(args)
  prefix, count, order, style = args[1], tonumber(args[2]), args[3], args[4] or "bare"
  math.randomseed(1)
  local draws = order == "zipf" and 100000 or style ~= "bare" and math.max(count, 5000) or count
  for i = 1, draws do
    local name = order == "new" and ID or order == "zipf" and zipf() or (i - 1) % count
    local text = wrk.format("GET", prefix .. name, headers())
    local at = text:find(ID, 1, true)
    prepared[i] = at and { text:sub(1, at - 1), text:sub(at + #ID) } or text
  end
  -- The ids of one run are not those of the run before.
  position = os.time() % 100000 * 1e7
end

function request()
  position = position + 1
  local next = prepared[position % #prepared + 1]
  return type(next) == "string" and next or string.format("%s%d%s", next[1], position, next[2])
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format('{"requests": %d, "seconds": %f, "p99": %f, "errors": %d}',
    summary.requests, summary.duration / 1e6, latency:percentile(99) / 1e6,
    errors.connect + errors.read + errors.write + errors.status + errors.timeout))
end
