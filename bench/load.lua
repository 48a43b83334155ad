-- Sends the requests in a file in turn, with a credential's number in the place of the word NUMBER.
-- The arguments are the file, the first number, how many there are, and "random" or "in-order".
local templates, sent, first, count, is_random = {}, 0, 0, 1, false

function init(args)
  for request in io.open(args[1]):read("*a"):gmatch(".-\r\n\r\n") do
    local before, after = request:match("^(.*)NUMBER(.*)$")
    templates[#templates + 1] = { before = before or request, after = after }
  end
  first, count, is_random = tonumber(args[2]), tonumber(args[3]), args[4] == "random"
  math.randomseed(os.time())
end

function request()
  local template = templates[sent % #templates + 1]
  local number = first + (is_random and math.floor(math.random() * count) or sent % count)
  sent = sent + 1
  return template.after and string.format("%s%043d%s", template.before, number, template.after) or template.before
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format("RESULT %d %d %d %d %d %d", summary.requests, summary.duration, errors.status,
    errors.connect + errors.read + errors.write + errors.timeout, latency:percentile(50), latency:percentile(99)))
end
