// The suite's server listens on every interface and serves its own folder. Preloaded, this confines it.
const { Server } = require('node:net')
const listen = Server.prototype.listen
Server.prototype.listen = function (port) {
  return listen.call(this, Number(port), '127.0.0.1')
}
