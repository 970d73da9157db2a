"""A Kubernetes control plane on loopback. It has no node, so pods are admitted and stay pending."""

import json
import os
import secrets
import subprocess
import sysconfig
from contextlib import ExitStack, contextmanager

import trustme

from tests.support.brokers import Server, free_port, wait_for
from tests.support.chart import kubernetes_program
from tests.support.shipped import CHART, succeed

_CONTROLLERS = "deployment,replicaset,statefulset,serviceaccount,garbagecollector"


class Namespace:
    """A user's shell in `folder`, where kubectl and Helm know this namespace and no other cluster."""

    def __init__(self, kubeconfig, name, folder):
        self.name, self.folder = name, folder
        [context] = kubeconfig["contexts"]
        own = kubeconfig | {"contexts": [context | {"context": context["context"] | {"namespace": name}}]}
        self.kubeconfig = folder / "kubeconfig"
        self.kubeconfig.touch(0o600)
        self.kubeconfig.write_text(json.dumps(own))
        (folder / "helm").symlink_to(CHART.parent)
        self._environment = {
            "PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"],
            "HOME": str(folder),
            "KUBECONFIG": str(self.kubeconfig),
        }

    def shell(self, commands, **options):
        """Their output. They must succeed."""
        return succeed("bash", "-ec", commands, cwd=self.folder, env=self._environment, **options)

    def attempt(self, command):
        return subprocess.run(
            ["bash", "-c", command], cwd=self.folder, env=self._environment, capture_output=True, text=True
        )

    def create(self, manifest):
        self.shell("kubectl create -f -", input=json.dumps(manifest))

    def get(self, kinds):
        return json.loads(self.shell(f"kubectl get {kinds} -o json"))["items"]

    def wait(self, condition, what):
        try:
            return wait_for(condition, what, 120, pause=0.2)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.shell('kubectl get events')}") from None


def _etcd(folder):
    port, peer = free_port(), f"http://127.0.0.1:{free_port()}"
    client = f"http://127.0.0.1:{port}"
    options = {
        "data-dir": folder / "data",
        "listen-client-urls": client,
        "advertise-client-urls": client,
        "listen-peer-urls": peer,
        "initial-advertise-peer-urls": peer,
        "initial-cluster": f"default={peer}",
        "unsafe-no-fsync": "true",
    }
    return Server(_command("etcd", options), port, folder)


def _api_server(folder, etcd):
    """The server, and a kubeconfig for its administrator."""
    port, token, authority = free_port(), secrets.token_hex(16), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    options = {
        "etcd-servers": f"http://{etcd.address}",
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "endpoint-reconciler-type": "none",  # any other refuses to advertise loopback
        "secure-port": port,
        "tls-cert-file": folder / "cert.pem",
        "tls-private-key-file": folder / "key.pem",
        "token-auth-file": folder / "tokens.csv",
        "service-account-issuer": f"https://127.0.0.1:{port}",
        "service-account-key-file": folder / "key.pem",
        "service-account-signing-key-file": folder / "key.pem",
        "service-cluster-ip-range": "10.0.0.0/24",
    }
    cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": str(folder / "ca.pem")}
    kubeconfig = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    return Server(_command("kube-apiserver", options), port, folder), kubeconfig


def _controllers(folder, kubeconfig):
    options = {
        "kubeconfig": kubeconfig,
        "controllers": _CONTROLLERS,
        "leader-elect": "false",
        "secure-port": 0,
    }
    return Server(_command("kube-controller-manager", options), 0, folder)


def _command(name, options):
    return [kubernetes_program(name), *(f"--{key}={value}" for key, value in options.items())]


@contextmanager
def control_plane(new_folder):
    """Gives a function that makes a namespace under the "restricted" policy. `new_folder` takes a name."""
    for name in "helm", "kubectl", "etcd", "kube-apiserver", "kube-controller-manager":
        kubernetes_program(name)

    def namespace():
        made = Namespace(kubeconfig, f"desk-{secrets.token_hex(4)}", new_folder("desk"))
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        made.create(
            {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": made.name, "labels": labels}}
        )
        made.wait(lambda: made.get("serviceaccounts"), "the controllers to take up the namespace")
        return made

    with ExitStack() as running:

        def launch(server):
            server.launch()
            running.callback(server.kill)  # nothing of theirs is kept, and a clean stop is slow
            return server

        etcd = launch(_etcd(new_folder("etcd")))
        etcd.wait_listening()
        api_server, kubeconfig = _api_server(new_folder("apiserver"), etcd)
        launch(api_server).wait_listening()
        admin = Namespace(kubeconfig, "default", new_folder("admin"))
        wait_for(
            lambda: admin.attempt("kubectl get --raw /readyz").returncode == 0, "the API server", 120, 0.3
        )
        launch(_controllers(new_folder("controllers"), admin.kubeconfig))
        yield namespace
