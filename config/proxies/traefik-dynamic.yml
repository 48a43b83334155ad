# admin-auth behind Traefik 3.0 or later. This is dynamic configuration: save it where the file provider reads,
# such as /etc/traefik/dynamic/admin-auth.yml.
http:
  routers:
    app-app_example_com:
      rule: Host(`app.example.com`)
      # Put stripPrefix and other rewrites after this, here and in the next router.
      middlewares: [admin-auth-check-app_example_com]
      service: app-app_example_com
    websocket-app-app_example_com:
      rule: Host(`app.example.com`) && HeaderRegexp(`Upgrade`, `(?i)^websocket$`)
      # One more than that of the router above, which is the length of its rule.
      priority: 24
      middlewares: [admin-auth-websocket-app_example_com]
      service: app-app_example_com
    # The sign-in pages. The longer rule wins.
    admin-auth-pages-app_example_com:
      rule: Host(`app.example.com`) && PathPrefix(`/_auth/`)
      middlewares: [admin-auth-no-upgrade-app_example_com, admin-auth-clean-app_example_com]
      service: admin-auth-app_example_com
  middlewares:
    # For routers of your own. No router here uses these two, so it does no harm if another file has them too.
    admin-auth:
      chain:
        middlewares: [admin-auth-no-upgrade-app_example_com, admin-auth-clean-app_example_com, admin-auth-verify-app_example_com]
    admin-auth-websocket:
      chain:
        middlewares: [admin-auth-only-websocket-app_example_com, admin-auth-clean-app_example_com, admin-auth-verify-app_example_com]
    admin-auth-check-app_example_com:
      chain:
        middlewares: [admin-auth-no-upgrade-app_example_com, admin-auth-clean-app_example_com, admin-auth-verify-app_example_com]
    admin-auth-websocket-app_example_com:
      chain:
        middlewares: [admin-auth-only-websocket-app_example_com, admin-auth-clean-app_example_com, admin-auth-verify-app_example_com]
    # After an upgrade to anything but a WebSocket, such as h2c, the client could send the app requests that nobody checks.
    admin-auth-no-upgrade-app_example_com:
      headers:
        customRequestHeaders:
          Upgrade: ""
    admin-auth-only-websocket-app_example_com:
      headers:
        customRequestHeaders:
          Upgrade: websocket
    # Neither the sidecar nor the app may take the client's word for the method, the host or the path.
    admin-auth-clean-app_example_com:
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
    # Never use this one without the one above before it.
    admin-auth-verify-app_example_com:
      # No authRequestHeaders: the sidecar must see every header, to refuse look-alikes such as X_Admin_User.
      forwardAuth:
        # With "host", the reply names the host that was checked, which gives the app its X-Forwarded-Host back.
        address: "http://127.0.0.1:9191/verify?redirect&host"
        # A balancer in the entry point's trustedIPs may name the scheme and the client's address.
        trustForwardHeader: true
        authResponseHeaders:
          [X-Admin-User, X-Admin-User-Id, X-Admin-Name, X-Admin-Role, X-Admin-Permissions, X-Admin-Auth-Method, X-Token-Scopes, X-Forwarded-Host]
        # session.cookie_name, so that a dead cookie is also cleared when something else let the request in.
        addAuthCookiesToResponse: ["admin_session"]
  services:
    app-app_example_com:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:3000"}]
    admin-auth-app_example_com:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:9191"}]
