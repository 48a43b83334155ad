# admin-auth behind Traefik 3.0 or later. This is dynamic configuration: save it where the file provider reads,
# such as /etc/traefik/dynamic/admin-auth.yml.
http:
  routers:
{%- for server in setup.servers %}
{%- let site = self.label(server) %}
{%- for route in server.routes %}
{%- let rule = self.app_rule(server, route) %}
    {{ route.name }}-{{ site }}:
      rule: {{ rule }}
      # Put stripPrefix and other rewrites after this, here and in the next router.
      middlewares: [admin-auth-check-{{ site }}]
      service: {{ route.name }}-{{ site }}
    websocket-{{ route.name }}-{{ site }}:
      rule: {{ rule }} && HeaderRegexp(`Upgrade`, `(?i)^websocket$`)
      # One more than that of the router above, which is the length of its rule.
      priority: {{ rule.len() + 1 }}
      middlewares: [admin-auth-websocket-{{ site }}]
      service: {{ route.name }}-{{ site }}
{%- endfor %}
    # The sign-in pages. The longer rule wins.
    admin-auth-pages-{{ site }}:
      rule: {{ self.site_rule(server) }} && PathPrefix(`/_auth/`)
      middlewares: [{{ self.before_pages(server) }}]
      service: admin-auth-{{ file }}
{%- if server.starts_at_pages %}
    admin-auth-start-{{ site }}:
      rule: {{ self.site_rule(server) }} && Path(`/`)
      middlewares: [{{ self.before_pages(server) }}, admin-auth-start-{{ site }}]
      service: admin-auth-{{ file }}
{%- endif %}
{%- endfor %}
  middlewares:
    # For routers of your own. No router here uses these two, so it does no harm if another file has them too.
    admin-auth:
      chain:
        middlewares: [{{ self.before_other_router("no-upgrade") }}]
    admin-auth-websocket:
      chain:
        middlewares: [{{ self.before_other_router("only-websocket") }}]
{%- for server in setup.servers %}
{%- let site = self.label(server) %}
    admin-auth-check-{{ site }}:
      chain:
        middlewares: [{{ self.before_app("no-upgrade", server) }}]
    admin-auth-websocket-{{ site }}:
      chain:
        middlewares: [{{ self.before_app("only-websocket", server) }}]
{%- if server.starts_at_pages %}
    admin-auth-start-{{ site }}:
      replacePath:
        path: /_auth/
{%- endif %}
{%- if self.has_fixed_origin(server) %}
    admin-auth-origin-{{ site }}:
      headers:
        customRequestHeaders:
{%- if server.site.is_https() %}
          X-Forwarded-Proto: https
{%- endif %}
{%- if server.shares_name %}
          X-Forwarded-Host: "{{ server.site.host }}"
{%- endif %}
{%- endif %}
{%- endfor %}
    # After an upgrade to anything but a WebSocket, such as h2c, the client could send the app requests that nobody checks.
    admin-auth-no-upgrade-{{ file }}:
      headers:
        customRequestHeaders:
          Upgrade: ""
    admin-auth-only-websocket-{{ file }}:
      headers:
        customRequestHeaders:
          Upgrade: websocket
    # Neither the sidecar nor the app may take the client's word for the method, the host or the path.
    admin-auth-clean-{{ file }}:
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
{%- for name in setup.headers %}
          "{{ name }}": ""
{%- endfor %}
    # Never use this one without the one above before it.
    admin-auth-verify-{{ file }}:
      # No authRequestHeaders: the sidecar must see every header, to refuse look-alikes such as X_Admin_User.
      forwardAuth:
        # With "host", the reply names the host that was checked, which gives the app its X-Forwarded-Host back.
        address: "http://{{ setup.sidecar }}/verify?redirect&host{% if setup.hide_credentials %}&credentials{% endif %}"
        # A balancer in the entry point's trustedIPs may name the scheme and the client's address.
        trustForwardHeader: true
        authResponseHeaders:
          [X-Admin-User, X-Admin-User-Id, X-Admin-Name, X-Admin-Role, X-Admin-Permissions, X-Admin-Auth-Method, X-Token-Scopes, X-Forwarded-Host
{%- for name in setup.headers %}, "{{ name }}"{% endfor %}
{%- if setup.hide_credentials %}, Cookie, Authorization{% endif %}]
        # session.cookie_name, so that a dead cookie is also cleared when something else let the request in.
        addAuthCookiesToResponse: ["{{ setup.cookie_name }}"]
{%- if setup.private %}
    # Traefik can only overwrite a header, so this is the one value that never allows more than the app did.
    admin-auth-private-{{ file }}:
      headers:
        customResponseHeaders:
          Cache-Control: private, no-store
{%- for name in CDN_HEADERS %}
          {{ name }}: ""
{%- endfor %}
{%- endif %}
  services:
{%- for server in setup.servers %}
{%- for route in server.routes %}
    {{ route.name }}-{{ self.label(server) }}:
      loadBalancer:
        servers: [{url: "http://{{ route.address }}"}]
{%- endfor %}
{%- endfor %}
    admin-auth-{{ file }}:
      loadBalancer:
        servers: [{url: "http://{{ setup.sidecar }}"}]
