# A RayJob for the KubeRay operator: it starts a cluster, runs one fit, and removes the cluster.
#
#     kubectl apply -f runners/kuberay.yaml
#
# It needs KubeRay 1.6 or later. Supply two things first:
# - the image lsbvar:latest, which runners/Dockerfile builds;
# - the volume claim lsbvar-runs, for the table and the run. Only the head mounts it.
apiVersion: v1
kind: ConfigMap
metadata:
  name: lsbvar-quiet-ray
data:
  # Without this file in its home, the head asks the cloud's metadata services where it runs.
  ray_bootstrap_config.yaml: "{}"
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: lsbvar-fit
spec:
  entrypoint: lsbvar fit data=gapminder sampler.chains=8 out=/runs/gapminder
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    # Ray doesn't start without a token. KubeRay makes one only if it is told the image's Ray.
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        # The head's CPUs are for the driver, which stores the draws.
        num-cpus: "0"
      template:
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: ray-head
              image: &image lsbvar:latest
              imagePullPolicy: IfNotPresent
              env: &quiet
                - name: HOME
                  value: /home/lsbvar
                - name: RAY_USAGE_STATS_ENABLED
                  value: "0"
                # Even with statistics off, the head reports that they are off. No server has port 0.
                - name: RAY_USAGE_STATS_REPORT_URL
                  value: http://127.0.0.1:0/
              resources:
                requests: { cpu: "2", memory: 8Gi }
                limits: { cpu: "2", memory: 8Gi }
              volumeMounts:
                - name: runs
                  mountPath: /runs
                - name: quiet-ray
                  mountPath: /home/lsbvar/ray_bootstrap_config.yaml
                  subPath: ray_bootstrap_config.yaml
          volumes:
            - name: runs
              persistentVolumeClaim:
                claimName: lsbvar-runs
            - name: quiet-ray
              configMap:
                name: lsbvar-quiet-ray
    workerGroupSpecs:
      - groupName: chains
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: *image
                imagePullPolicy: IfNotPresent
                env: *quiet
                resources:
                  requests: { cpu: "4", memory: 8Gi }
                  limits: { cpu: "4", memory: 8Gi }
