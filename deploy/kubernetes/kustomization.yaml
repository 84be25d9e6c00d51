# Set the three values below, edit config.toml, then: kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: cloudohc
resources: [base]

configMapGenerator:
  - name: cloudohc-schedule
    literals:
      - IMAGE=registry.example.org/cloudohc:0.3.0
      - OUTPUT=s3://my-bucket/ohc
      - WORKERS=30
  - name: cloudohc-config
    files: [config.toml]

# The schedule runs the same image as the job that it launches.
replacements:
  - source: { kind: ConfigMap, name: cloudohc-schedule, fieldPath: data.IMAGE }
    targets:
      - select: { kind: CronJob }
        fieldPaths: [spec.jobTemplate.spec.template.spec.containers.0.image]
