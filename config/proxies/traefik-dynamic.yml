# admin-auth behind Traefik 3.0 or later. This is dynamic configuration: save it where the file provider reads,
# such as /etc/traefik/dynamic/admin-auth.yml.
http:
  routers:
    app:
      rule: Host(`app.example.com`)
      # Put stripPrefix and other rewrites after this, here and in the next router.
      middlewares: [admin-auth]
      service: app
    app-websocket:
      rule: Host(`app.example.com`) && HeaderRegexp(`Upgrade`, `(?i)^websocket$`)
      # One more than that of "app", which is the length of its rule.
      priority: 24
      middlewares: [admin-auth-websocket]
      service: app
    # The sign-in pages. The longer rule wins.
    admin-auth-pages:
      rule: Host(`app.example.com`) && PathPrefix(`/_auth/`)
      middlewares: [admin-auth-no-upgrade, admin-auth-clean]
      service: admin-auth
  middlewares:
    admin-auth:
      chain:
        middlewares: [admin-auth-no-upgrade, admin-auth-clean, admin-auth-verify]
    admin-auth-websocket:
      chain:
        middlewares: [admin-auth-only-websocket, admin-auth-clean, admin-auth-verify]
    # After an upgrade to anything but a WebSocket, such as h2c, the client could send the app requests that nobody checks.
    admin-auth-no-upgrade:
      headers:
        customRequestHeaders:
          Upgrade: ""
    admin-auth-only-websocket:
      headers:
        customRequestHeaders:
          Upgrade: websocket
    # Neither the sidecar nor the app may take the client's word for the method, the host or the path.
    admin-auth-clean:
      headers:
        customRequestHeaders:
          X-Forwarded-Method: ""
          X-Forwarded-Host: ""
          X-Forwarded-Uri: ""
          X-Original-Method: ""
          X-Original-URI: ""
          X-Original-URL: ""
          X-Rewrite-URL: ""
          HTTP2-Settings: ""
    # Never use this one without admin-auth-clean before it.
    admin-auth-verify:
      # No authRequestHeaders: the sidecar must see every header, to refuse look-alikes such as X_Admin_User.
      forwardAuth:
        address: "http://127.0.0.1:9191/verify?redirect"
        # A balancer in the entry point's trustedIPs may name the scheme and the client's address.
        trustForwardHeader: true
        authResponseHeaders:
          [X-Admin-User, X-Admin-User-Id, X-Admin-Name, X-Admin-Role, X-Admin-Permissions, X-Admin-Auth-Method, X-Token-Scopes]
        # session.cookie_name, so that a dead cookie is also cleared when something else let the request in.
        addAuthCookiesToResponse: [admin_session]
  services:
    app:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:3000"}]
    admin-auth:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:9191"}]
