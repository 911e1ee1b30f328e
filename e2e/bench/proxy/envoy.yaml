# Statistics and request IDs are off, as Envoy's own advice on benchmarks asks.
stats_config:
  stats_matcher: {reject_all: true}
static_resources:
  listeners:
    - address:
        socket_address: {address: 127.0.0.1, port_value: $PORT}
      filter_chains:
        - filters:
            - name: http
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: bench
                generate_request_id: false
                use_remote_address: true
                route_config:
                  virtual_hosts:
                    - name: all
                      domains: ["*"]
                      routes:
                        - match: {prefix: /}
                          route:
                            cluster: owners
                            hash_policy:
                              - header: {header_name: X-Tenant}
                http_filters:
                  - name: router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                      dynamic_stats: false
  clusters:
    - name: owners
      lb_policy: RING_HASH
      load_assignment:
        cluster_name: owners
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: $UPSTREAM_PORT}
