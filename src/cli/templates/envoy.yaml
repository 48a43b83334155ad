# admin-auth behind Envoy 1.38 or later. This is a whole bootstrap file: save it as /etc/envoy/envoy.yaml.
static_resources:
  listeners:
{%- for listener in listeners %}
  - address: {{ listener.address() }}
    filter_chains:
    - filters:
      - name: envoy.filters.network.http_connection_manager
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: ingress
          # Without this, the client's X-Forwarded-Proto is believed.
          use_remote_address: true
{%- if listener.has_paths() %}
          # The path picks the app, so the route, the check and the app all get one spelling of it.
          normalize_path: true
{%- endif %}
          # After any other upgrade, such as h2c, the client could send the app requests that nobody checks.
          upgrade_configs: [{upgrade_type: websocket}]
          http_protocol_options:
            # Serve a request that offers another one without it. There is no "not", so the patterns say: has a
            # character that "websocket" lacks, or has another length.
            ignore_http_11_upgrade:
            - safe_regex: {regex: ".*[^websocktWEBSOCKT].*"}
            - safe_regex: {regex: "[a-zA-Z]{0,8}|[a-zA-Z]{10,}"}
          # Room for all that the sidecar takes, and for the headers that it adds.
          max_request_headers_kb: 256
          common_http_protocol_options: {max_headers_count: 300}
          route_config:
            # The port stays in the host: CSRF checks and the sign-in address need it.
            ignore_port_in_host_matching: true
            virtual_hosts:
{%- for server in listener.servers %}
            - name: "{{ server.site.label() }}"
              domains: ["{{ server.site.host.name }}"]
{%- if server.site.is_https() %}
              typed_per_filter_config:
                envoy.filters.http.header_mutation:
                  "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutationPerRoute
                  mutations:
                    request_mutations:
                    - append: {header: {key: x-forwarded-proto, value: https}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
{%- endif %}
              request_headers_to_add:
              - {header: {key: x-forwarded-host, value: "%REQ(:AUTHORITY)%"}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
              - {header: {key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
              # Some frameworks would route by the first two, not by the path that was checked.
              request_headers_to_remove: [x-original-url, x-rewrite-url, http2-settings]
              routes:
{%- if server.shares_name %}
              # Only the port tells this site from another.
              - match:
                  prefix: /
                  headers: [{name: ":authority", string_match: {exact: "{{ server.site.host }}", ignore_case: true}, invert_match: true}]
                direct_response: {status: 404}
{%- endif %}
              # The sign-in pages.
              - match: {prefix: /_auth/}
                route: {cluster: admin-auth}
                typed_per_filter_config:
                  envoy.filters.http.ext_authz:
                    "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                    disabled: true
{%- if server.starts_at_pages %}
              - match: {path: /}
                redirect: {path_redirect: /_auth/, response_code: FOUND}
{%- endif %}
{%- for route in server.routes %}
{%- if route.has_path() %}
              - match: {path_separated_prefix: "{{ route.path }}"}
{%- else %}
              - match: {prefix: /}
{%- endif %}
                # The defaults would cut off a download after 15 s, and a quiet WebSocket after five minutes.
                route: {cluster: {{ route.name }}, timeout: 0s, idle_timeout: 3600s}
{%- endfor %}
{%- endfor %}
          http_filters:
{%- if listener.has_https() || !setup.headers.is_empty() %}
          # Unlike a route's changes to the headers, these come before the check.
          - name: envoy.filters.http.header_mutation
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
              mutations:
                request_mutations:
                - remove: http2-settings
{%- for name in setup.headers %}
                - remove: "{{ name|lower }}"
{%- endfor %}
{%- endif %}
          - name: envoy.filters.http.ext_authz
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
              status_on_error: {code: ServiceUnavailable}
              # The sidecar must see every header, to refuse look-alikes such as X_Admin_User,
              # but for those in which a client could describe another request.
              allowed_headers: {patterns: [{safe_regex: {regex: ".*"}}]}
              disallowed_headers:
                patterns: [{prefix: x-original-}, {exact: upgrade}, {exact: connection}, {exact: http2-settings}]
              http_service:
                server_uri: {uri: admin-auth, cluster: admin-auth, timeout: 30s}
                # path_prefix would append the client's path, which the sidecar takes for a permission.
                path_override: /verify?redirect{% if setup.hide_credentials %}&credentials{% endif %}
                authorization_request:
                  headers_to_add:
                  - {key: x-forwarded-method, value: "%REQ(:METHOD)%"}
                  - {key: x-forwarded-uri, value: "%REQ(:PATH)%"}
                  - {key: x-forwarded-host, value: "%REQ(:AUTHORITY)%"}
                  - {key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"}
                authorization_response:
                  allowed_upstream_headers:
                    patterns:
                    - exact: x-admin-user
                    - exact: x-admin-user-id
                    - exact: x-admin-name
                    - exact: x-admin-role
                    - exact: x-admin-permissions
                    - exact: x-admin-auth-method
                    - exact: x-token-scopes
{%- for name in setup.headers %}
                    - exact: "{{ name|lower }}"
{%- endfor %}
{%- if setup.hide_credentials %}
                    - exact: cookie
                    - exact: authorization
{%- endif %}
                  allowed_client_headers_on_success: {patterns: [{exact: set-cookie}]}
{%- if setup.private %}
          # Only the browser may keep a reply that needed an identity, for as long as the app allows.
          - name: envoy.filters.http.lua
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
              default_source_code:
                inline_string: |
                  function envoy_on_request(request)
                    local method = request:headers():get("x-admin-auth-method")
                    if method and method ~= "anonymous" then
                      request:streamInfo():dynamicMetadata():set("admin-auth", "protected", true)
                    end
                  end
                  function envoy_on_response(reply)
                    if not reply:streamInfo():dynamicMetadata():get("admin-auth") then return end
                    local given = (reply:headers():get("cache-control") or ""):lower()
                    local kept = given:match("no%-store") or given:match("no%-cache") or given:match("max%-age=%d+")
                    reply:headers():replace("cache-control", kept and "private, " .. kept or "private")
{%- for name in CDN_HEADERS %}
                    reply:headers():remove("{{ name|lower }}")
{%- endfor %}
                  end
{%- endif %}
          - name: envoy.filters.http.router
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
{%- endfor %}
  clusters:
{%- for cluster in clusters %}
  - name: {{ cluster.name }}
{%- if cluster.upstream.needs_dns() %}
    type: STRICT_DNS
    dns_lookup_family: V4_PREFERRED
{%- endif %}
    typed_extension_protocol_options:
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
        "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
        common_http_protocol_options: {max_response_headers_kb: 256, max_headers_count: 300}
        explicit_http_config: {http_protocol_options: {}}
    load_assignment:
      cluster_name: {{ cluster.name }}
      endpoints: [{lb_endpoints: [{endpoint: {address: {{ cluster.address() }}}}]}]
{%- endfor %}
