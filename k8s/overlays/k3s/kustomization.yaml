# K3s: its pod network, its load balancer and its local storage.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: edgehive
resources: [../../base]
configMapGenerator:
  - name: edgehive-settings
    behavior: merge
    literals: ['EDGEHIVE_EDGE_HOSTS=["10.42.0.0/16"]']
patches:
  - target: {kind: Service, name: gateway}
    # Local keeps the client's address, by which the gateway chooses an edge.
    patch: |
      - {op: add, path: /spec/type, value: LoadBalancer}
      - {op: add, path: /spec/externalTrafficPolicy, value: Local}
  - target: {kind: PersistentVolumeClaim}
    patch: |
      - {op: add, path: /spec/storageClassName, value: local-path}
