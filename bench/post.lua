-- wrk -s post.lua URL -- SIZE: posts a JSON object of that many bytes.
function init(words)
  wrk.method = "POST"
  wrk.headers["Content-Type"] = "application/json"
  wrk.body = '{"name":"' .. string.rep("x", tonumber(words[1]) - 11) .. '"}'
end
