"""The DaskJob that runs a configuration on Kubernetes: a runner, a scheduler and workers.

The names of the service accounts and of the node pool match deploy/kubernetes and terraform/.
"""

import json
import re
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from cloudohc.config import Config
from cloudohc.errors import CloudOHCError, redact

Manifest = dict[str, Any]

POOL = "cloudohc/pool"  # the label and taint of node groups
ENVIRONMENT = "cloudohc-env"  # an optional ConfigMap and Secret: the endpoint and keys of the store
LOCK_WAIT = 180  # seconds; outlasts the lock of a run that was killed just before

_LOCATIONS = (
    "output",
    "source.gdac",
    "source.store",
    "source.files",
    "source.table",
    "domain.mask",
    "predictors.sea_level",
    "predictors.surface_temperature",
)
_UNSHARED = ("file", "local", "memory")


@dataclass(frozen=True)
class JobOptions:
    image: str
    workers: int
    namespace: str = "cloudohc"
    refresh: bool = False
    refit: bool = False
    worker_memory: float = 2  # GiB
    runner_memory: float = 3  # GiB, for the runner and the scheduler each
    deadline: float = 24  # hours
    patience: float = 15  # minutes
    keep_layers: bool = False

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.:/@-]*", self.image, re.ASCII):
            raise CloudOHCError(
                f"{self.image!r} is not an image; give one such as registry.example.org/cloudohc:0.3.0."
            )
        if not re.fullmatch(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?", self.namespace):
            raise CloudOHCError(f"{self.namespace!r} is not a namespace: use a-z, 0-9 and hyphens.")
        if self.refit and not self.refresh:
            raise CloudOHCError("--refit goes with --refresh; a plain run always fits the model.")
        if self.keep_layers and not self.refresh:
            raise CloudOHCError("--keep-layers goes with --refresh; a plain run maps the configured layers.")
        limits = {"worker_memory": 1024, "runner_memory": 1024, "deadline": 8760, "patience": 10080}
        for name, limit in limits.items():
            if not 0 < getattr(self, name) <= limit:
                flag, value = name.replace("_", "-"), getattr(self, name)
                raise CloudOHCError(f"--{flag} must be above 0 and at most {limit}, not {value:g}.")


def dask_job(config: Config, options: JobOptions) -> Manifest:
    """The manifest, under a new name each time: a finished DaskJob never runs again."""
    verb = "refresh" if options.refresh else "run"
    name = f"cloudohc-{verb}-{datetime.now(UTC):%Y%m%d-%H%M}-{secrets.token_hex(3)}"
    # The settings travel as overrides of an empty file, so the job is one self-contained object.
    command = ["cloudohc", verb, "/dev/null", f"--wait={LOCK_WAIT}", *["--refit"] * options.refit]
    command += ["--keep-layers"] * options.keep_layers
    command += [f"--set={override}" for override in _overrides(config)]
    return {
        "apiVersion": "kubernetes.dask.org/v1",
        "kind": "DaskJob",
        "metadata": {
            "name": name,
            "namespace": options.namespace,
            "labels": {"app.kubernetes.io/name": "cloudohc"},
        },
        "spec": {
            "job": _runner(command, options),
            "cluster": {"spec": {"scheduler": _scheduler(name, options), "worker": _worker(options)}},
        },
    }


def _overrides(config: Config) -> Iterator[str]:
    # What the user set travels even if it is today's default, because the output may remember another.
    for name, value in config.model_dump(mode="json", exclude_unset=True).items():
        table = {f"{name}.{key}": item for key, item in value.items()} if isinstance(value, dict) else None
        for key, item in ({name: value} if table is None else table).items():
            if item is None:
                continue
            if key in _LOCATIONS:
                _check_location(key, item)
            # JSON is TOML here, except that TOML wants DEL escaped and has no surrogate pairs.
            yield f"{key}=" + json.dumps(item, ensure_ascii=False).replace("\x7f", "\\u007f")


def _check_location(key: str, location: str) -> None:
    scheme, is_url, _ = location.rsplit("::", 1)[-1].partition("://")
    if not is_url or scheme in _UNSHARED:
        raise CloudOHCError(
            f"{key} is {location}, which pods cannot reach. Use object storage, "
            f"as in --set {key}=s3://my-bucket/name."
        )
    if redact(location) != location:
        raise CloudOHCError(
            f"The URL of {key} holds a password or token, which the job's manifest would show. "
            f"Put credentials in the Secret {ENVIRONMENT} instead."
        )


def _runner(command: list[str], options: JobOptions) -> Manifest:
    # The operator starts the runner without waiting for the scheduler.
    env = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": f"{options.patience * 60:.0f}s"}
    pod = _pod("runner", command, env, options.image, "500m", options.runner_memory)
    pod |= {"restartPolicy": "Never", "activeDeadlineSeconds": max(1, round(options.deadline * 3600))}
    return {"metadata": _stay(), "spec": pod}


def _scheduler(name: str, options: JobOptions) -> Manifest:
    # A task is not to blame for the spot workers that vanish under it.
    env = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "10"}
    pod = _pod("scheduler", ["dask", "scheduler"], env, options.image, "500m", options.runner_memory)
    pod["serviceAccountName"] = "cloudohc-scheduler"
    container = pod["containers"][0]
    del container["envFrom"]
    ports = {"tcp-comm": 8786, "http-dashboard": 8787}
    container["ports"] = [{"name": key, "containerPort": port} for key, port in ports.items()]
    service = {
        "type": "ClusterIP",
        "selector": {"dask.org/cluster-name": name, "dask.org/component": "scheduler"},
        "ports": [{"name": key, "port": port} for key, port in ports.items()],
    }
    return {"metadata": _stay(), "spec": pod, "service": service}


def _worker(options: JobOptions) -> Manifest:
    limit = f"--memory-limit={_mebibytes(options.worker_memory)}MiB"
    command = ["dask", "worker", "--nthreads=1", limit, "--no-dashboard"]
    env = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}  # it can deadlock a process on Python 3.11
    pod = _pod("worker", command, env, options.image, "1", options.worker_memory)
    pod["tolerations"] = [{"key": POOL, "operator": "Equal", "value": "workers", "effect": "NoSchedule"}]
    # "Not the system pool" also holds on a cluster whose nodes have no such label.
    elsewhere = {"matchExpressions": [{"key": POOL, "operator": "NotIn", "values": ["system"]}]}
    pod["affinity"] = {
        "nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [elsewhere]}}
    }
    return {"replicas": options.workers, "spec": pod}


def _pod(name: str, command: list[str], env: dict[str, str], image: str, cpu: str, gib: float) -> Manifest:
    memory = f"{_mebibytes(gib)}Mi"
    container = {
        "name": name,
        "image": image,
        "command": [word.replace("$", "$$") for word in command],  # or Kubernetes expands $(NAME)
        "env": [{"name": key, "value": value} for key, value in env.items()],
        "envFrom": [
            {kind: {"name": ENVIRONMENT, "optional": True}} for kind in ("configMapRef", "secretRef")
        ],
        "resources": {"requests": {"cpu": cpu, "memory": memory}, "limits": {"memory": memory}},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [{"name": "tmp", "mountPath": "/tmp"}],
    }
    return {
        "serviceAccountName": "cloudohc",
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": 10001,
            "runAsGroup": 10001,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [container],
        "volumes": [{"name": "tmp", "emptyDir": {}}],
    }


def _stay() -> Manifest:
    return {"annotations": {"cluster-autoscaler.kubernetes.io/safe-to-evict": "false"}}


def _mebibytes(gib: float) -> int:
    return max(1, round(gib * 1024))
