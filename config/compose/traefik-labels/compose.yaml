# Traefik, set up by labels, with the sidecar and the sample app of the main stack, at http://localhost:8080.
# The labels say what `admin-auth proxy-config traefik` prints, and that file gives the reasons.
# They need Traefik 3.0 or later.

services:
  proxy:
    image: ${TRAEFIK_IMAGE:-traefik:v3.7}
    restart: always
    command:
      - --global.checkNewVersion=false
      - --global.sendAnonymousUsage=false
      - --entryPoints.web.address=:8080
      - --providers.docker.exposedByDefault=false
      - --providers.docker.constraints=Label(`com.docker.compose.project`, `${COMPOSE_PROJECT_NAME:-traefik-labels}`)
    ports: ["${PROXY_ADDRESS:-127.0.0.1}:${PROXY_PORT:-8080}:8080"]
    # Even read-only, the socket gives Traefik the whole Docker API.
    volumes: ["/var/run/docker.sock:/var/run/docker.sock:ro"]
    networks: [auth, app]
    # While the sidecar is down, no search domain may supply another "admin-auth".
    dns_search: .

  admin-auth:
    extends: { file: ../../../compose.yaml, service: admin-auth }
    labels:
      traefik.enable: "true"
      traefik.http.services.admin-auth.loadBalancer.server.port: "9191"
      # The sign-in pages, and nothing else. The longer rule wins.
      traefik.http.routers.admin-auth-pages.rule: Host(`localhost`) && PathPrefix(`/_auth/`)
      traefik.http.routers.admin-auth-pages.middlewares: admin-auth-no-upgrade,admin-auth-clean

      traefik.http.middlewares.admin-auth.chain.middlewares: admin-auth-no-upgrade,admin-auth-clean,admin-auth-verify
      traefik.http.middlewares.admin-auth-websocket.chain.middlewares:
        admin-auth-only-websocket,admin-auth-clean,admin-auth-verify
      traefik.http.middlewares.admin-auth-no-upgrade.headers.customRequestHeaders.Upgrade: ""
      traefik.http.middlewares.admin-auth-only-websocket.headers.customRequestHeaders.Upgrade: websocket
      traefik.http.middlewares.admin-auth-clean.headers.customRequestHeaders.X-Forwarded-Method: ""
      traefik.http.middlewares.admin-auth-clean.headers.customRequestHeaders.X-Forwarded-Host: ""
      traefik.http.middlewares.admin-auth-clean.headers.customRequestHeaders.X-Forwarded-Uri: ""
      traefik.http.middlewares.admin-auth-clean.headers.customRequestHeaders.X-Original-Method: ""
      traefik.http.middlewares.admin-auth-clean.headers.customRequestHeaders.X-Original-URI: ""
      traefik.http.middlewares.admin-auth-clean.headers.customRequestHeaders.X-Original-URL: ""
      traefik.http.middlewares.admin-auth-clean.headers.customRequestHeaders.X-Rewrite-URL: ""
      traefik.http.middlewares.admin-auth-clean.headers.customRequestHeaders.HTTP2-Settings: ""
      traefik.http.middlewares.admin-auth-verify.forwardAuth.address: http://admin-auth:9191/verify?redirect&host
      traefik.http.middlewares.admin-auth-verify.forwardAuth.trustForwardHeader: "true"
      traefik.http.middlewares.admin-auth-verify.forwardAuth.addAuthCookiesToResponse: admin_session
      traefik.http.middlewares.admin-auth-verify.forwardAuth.authResponseHeaders:
        X-Admin-User,X-Admin-User-Id,X-Admin-Name,X-Admin-Role,X-Admin-Permissions,X-Admin-Auth-Method,X-Token-Scopes,X-Forwarded-Host

  app:
    extends: { file: ../../../compose.yaml, service: app }
    labels:
      traefik.enable: "true"
      traefik.http.services.app.loadBalancer.server.port: "3000"
      traefik.http.routers.app.rule: Host(`localhost`)
      # This one label protects an app. Put stripPrefix and other rewrites after it.
      traefik.http.routers.app.middlewares: admin-auth
      # An app with WebSockets needs this second router. Its priority is one more than the length of the rule above.
      traefik.http.routers.app-websocket.rule: Host(`localhost`) && HeaderRegexp(`Upgrade`, `(?i)^websocket$$`)
      traefik.http.routers.app-websocket.priority: "18"
      traefik.http.routers.app-websocket.middlewares: admin-auth-websocket

networks:
  auth:
  app:

volumes:
  data:
