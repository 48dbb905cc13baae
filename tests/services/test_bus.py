"""The bus against peers made of pyzmq and msgpack alone."""

import time
from collections import Counter
from contextlib import ExitStack, closing

import msgpack
import pytest
import zmq
from fdanode.services.bus.places import InUseError
from fdanode.services.bus.publisher import Publisher
from fdanode.services.bus.subscriber import Subscriber, Transit
from zmq.auth import load_certificate

from fdanode.config.node import BusSettings
from fdanode.errors import InputError
from fdanode.planning.guard import Lease
from fdanode.protocol.messages import DesignReport
from tests.services.support import Peer, free_port
from tests.support import fdanode

LEASE = {"design_id": "a", "valid_for_s": 0.5}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def until(find):
    deadline = time.monotonic() + 30
    while not (found := find()):
        assert time.monotonic() < deadline
    return found


def relay(publisher, subscriber):
    def once():
        publisher.welcome()
        return subscriber.receive(0.01)

    return until(once)


def raw_subscriber(stack):
    socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
    socket.linger = 0
    socket.subscribe("design")
    return socket


def test_a_late_subscriber_gets_the_current_design_with_its_true_age(stack, folder):
    settings = BusSettings(directory=str(folder))
    publisher = Publisher(stack, settings, "design", Counter())
    publisher.publish(DesignReport("old", "first"))
    publisher.publish(DesignReport("new", "second"), born=time.monotonic() - 7)
    early = Subscriber(stack, settings, {"design": ["design"]})
    (message,) = relay(publisher, early)
    assert (message.body.id, message.envelope.sequence) == ("new", 2)
    assert time.monotonic() - message.born >= 7

    late = raw_subscriber(stack)
    late.connect(f"ipc://{folder}/design.sock")
    until(lambda: publisher.welcome() or late.poll(10))
    assert msgpack.unpackb(late.recv_multipart()[1])["body"]["id"] == "new"
    # The repeat went to the first subscriber too, which must not take it for news.
    publisher.publish(DesignReport("newest", "third"))
    assert [message.body.id for message in relay(publisher, early)] == ["newest"]


def test_a_full_queue_drops_messages_and_the_subscriber_counts_them(stack, folder):
    settings = BusSettings(directory=str(folder))
    publisher = Publisher(stack, settings, "design", Counter())
    subscriber = Subscriber(stack, settings, {"design": ["lease"]})
    publisher.publish(Lease("first", 1))
    received = relay(publisher, subscriber)
    for _ in range(1000):
        publisher.publish(Lease("x" * 50_000, 1))
    while received[-1].body.design_id != "last":
        publisher.publish(Lease("last", 1))
        received += subscriber.receive(0.01)
    assert subscriber.counters["dropped"] > 700
    assert len(received) + subscriber.counters["dropped"] == received[-1].envelope.sequence


def test_other_versions_are_skipped_and_unknown_fields_are_not(stack, folder):
    peer = Peer(f"ipc://{folder}/design.sock")
    stack.callback(peer.close)
    subscriber = Subscriber(stack, BusSettings(directory=str(folder)), {"design": ["lease"]})
    peer.subscribed("lease")
    peer.send("lease", LEASE, version=2)
    peer.send("lease", {**LEASE, "valid_for_s": float("inf")})
    peer.send("lease", {**LEASE, "from_the_future": 1}, also_new=True)
    (message,) = until(lambda: subscriber.receive(0.01))
    assert message.body == Lease("a", 0.5)
    assert subscriber.counters["malformed"] == 2


def test_a_connection_that_came_back_by_itself_is_kept(stack, folder, monkeypatch):
    monkeypatch.setattr("fdanode.services.bus.subscriber._RECONNECT_S", 0)
    subscriber = Subscriber(stack, BusSettings(directory=str(folder)), {"design": ["lease"]})
    with closing(Peer(f"ipc://{folder}/design.sock")) as first:
        first.subscribed("lease")
    peer = stack.enter_context(closing(Peer(f"ipc://{folder}/design.sock")))
    until(lambda: subscriber.sockets[0].poll(0) or peer.socket.poll(10))
    peer.subscribed("lease")
    assert subscriber.receive() == [] and subscriber.counters["disconnections"] == 1
    peer.send("lease", LEASE)
    (message,) = until(lambda: subscriber.receive(0.01))
    assert message.body == Lease("a", 0.5)
    assert not peer.socket.poll(0), "it subscribed again"


def test_waiting_is_measured_without_a_common_clock():
    transit, offset = Transit(), 12345.0
    assert [transit.delay(sent, sent + offset) for sent in range(3)] == [0, 0, 0]
    # This process stalls for a minute, and then reads its backlog.
    assert [transit.delay(sent, 63 + offset) for sent in (3, 4, 63)] == [60, 59, 0]
    # The sender's machine is suspended, so that its clock falls behind for good.
    delays = [transit.delay(sent, sent + offset + 500) for sent in range(64, 100)]
    assert (delays[0], delays[-1]) == (500, 0)


@pytest.mark.parametrize("scheme", ["ipc", "tcp"])
def test_a_second_publisher_is_refused(stack, folder, scheme):
    address = f"ipc://{folder}/mine" if scheme == "ipc" else f"tcp://127.0.0.1:{free_port()}"
    settings = BusSettings(directory=str(folder), design={"address": address})
    first = Publisher(stack, settings, "design", Counter())
    with pytest.raises(InUseError), ExitStack() as second:
        Publisher(second, settings, "design", Counter())
    first.publish(DesignReport("mine", ""))
    assert relay(first, Subscriber(stack, settings, {"design": ["design"]}))[0].body.id == "mine"


def test_a_file_in_a_sockets_place_is_left_alone(stack, folder):
    (folder / "design.sock").write_text("notes")
    with pytest.raises(InputError, match="not a socket"):
        Publisher(stack, BusSettings(directory=str(folder)), "design", Counter())
    assert (folder / "design.sock").read_text() == "notes"


@pytest.mark.parametrize(
    ("service", "table"),
    [
        ("design", '[bus.design]\nbind = "tcp://0.0.0.0:7601"'),
        ("dashboard", '[dashboard]\nhost = "0.0.0.0"'),
        ("output", '[output]\naddress = "tcp://*:7620"'),
    ],
)
def test_nothing_listens_beyond_this_machine_unasked(folder, service, table):
    (folder / "node.toml").write_text(f'[bus]\ndirectory = "bus"\n{table}')
    done = fdanode("serve", service, folder / "node.toml")
    assert done.returncode == 2 and "bus.insecure" in done.stderr


class TestCurve:
    @pytest.fixture
    def hosts(self, folder):
        from fdanode.services.bus.keys import write_key_pair

        (folder / "allowed").mkdir()
        for name in ("server", "allowed/friend", "stranger"):
            write_key_pair(folder / name)
        design = {"address": f"tcp://127.0.0.1:{free_port()}", "public_key": f"{folder}/server.key"}
        return {
            name.removeprefix("allowed/"): BusSettings(
                directory=str(folder),
                secret_key=f"{folder}/{name}.key_secret",
                allowed_keys=str(folder / "allowed"),
                design=design,
            )
            for name in ("server", "allowed/friend", "stranger")
        }

    @pytest.mark.parametrize("has_key", [False, True])
    def test_only_listed_clients_read(self, stack, hosts, has_key):
        publisher = Publisher(stack, hosts["server"], "design", Counter())
        outsider = raw_subscriber(stack)
        if has_key:
            keys = load_certificate(hosts["stranger"].secret_key)
            outsider.curve_publickey, outsider.curve_secretkey = keys
            outsider.curve_serverkey = load_certificate(hosts["server"].design.public_key)[0]
        events = stack.enter_context(outsider.get_monitor_socket(zmq.EVENT_DISCONNECTED))
        stack.callback(outsider.disable_monitor)
        outsider.connect(hosts["server"].design.address)
        publisher.publish(DesignReport("secret", ""))
        friend = Subscriber(stack, hosts["friend"], {"design": ["design"]})
        assert relay(publisher, friend)[0].body.id == "secret"
        assert events.poll(30_000)
        assert not outsider.poll(0)

    @pytest.mark.parametrize("has_key", [False, True])
    def test_an_impostor_cannot_inject(self, stack, hosts, has_key):
        posing = hosts["stranger"] if has_key else hosts["stranger"].replace(secret_key=None)
        friend = Subscriber(stack, hosts["friend"], {"design": ["design"]})
        with ExitStack() as while_posing:
            impostor = Publisher(while_posing, posing, "design", Counter())
            impostor.publish(DesignReport("forged", ""))
            while friend.counters["disconnections"] < 2:
                impostor.welcome()
                assert friend.receive(0.01) == []
        publisher = Publisher(stack, hosts["server"], "design", Counter())
        publisher.publish(DesignReport("real", ""))
        assert [message.body.id for message in relay(publisher, friend)] == ["real"]


def test_keygen_keeps_the_secret_private_and_never_replaces_it(folder):
    assert fdanode("keygen", folder / "bench").returncode == 0
    public, secret = load_certificate(folder / "bench.key_secret")
    assert zmq.curve_public(secret) == public
    assert load_certificate(folder / "bench.key") == (public, None)
    assert (folder / "bench.key_secret").stat().st_mode & 0o077 == 0
    assert fdanode("keygen", folder / "bench").returncode == 2
    assert load_certificate(folder / "bench.key_secret")[1] == secret


@pytest.mark.parametrize("clock_offset_s", [0, 5000])
def test_a_new_senders_lease_that_waited_unread_is_not_taken_for_new(stack, folder, clock_offset_s):
    address = f"ipc://{folder}/design.sock"
    peer = stack.enter_context(closing(Peer(address, clock_offset=clock_offset_s)))
    subscriber = Subscriber(stack, BusSettings(directory=str(folder)), {"design": ("lease",)})
    peer.subscribed("lease")
    assert not subscriber.receive()
    peer.send("lease", LEASE)
    sent = time.monotonic()
    # The stall is the fault under test.
    time.sleep(0.2)
    assert until(lambda: subscriber.receive(0.01))[0].born <= sent
    time.sleep(0.1)
    before = time.monotonic()
    peer.send("lease", LEASE)
    assert until(lambda: subscriber.receive(0.01))[0].born >= before
