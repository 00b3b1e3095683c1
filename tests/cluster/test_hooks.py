"""The DBA's scripts, and the notifications."""

from lab import Gate, wait_until

PROMOTION_HOOKS = {
    "fence": "%p %f", "post.promotion": "%p %f", "remote.pre.promotion": "%p", "remote.post.promotion": "%p",
    "db.failure": "", "resumed": "", "load.balancer.attach": "%h %t", "load.balancer.detach": "%h %t",
}


def test_a_failover_runs_each_hook_once_on_its_node(lab):
    db1, db2, witness = lab.build(2, 1)
    lab.record_hooks(PROMOTION_HOOKS)
    lab.run()
    old, new = db1.address, db2.address

    db1.db.crash()

    expected = [
        f"db1 load.balancer.attach {old} p", f"db2 load.balancer.attach {new} s",
        "db1 db.failure", f"db1 load.balancer.detach {old} p",
        f"db2 fence {new} {old}", f"db1 remote.pre.promotion {new}", f"witness1 remote.pre.promotion {new}",
        f"db2 post.promotion {new} {old}", f"db2 load.balancer.attach {new} p",
        f"db1 remote.post.promotion {new}", f"witness1 remote.post.promotion {new}",
    ]
    for call in expected:
        lab.await_hook(call)
    lab.observe("no other hook runs", lambda: sorted(lab.hook_calls()) == sorted(expected))


def test_a_peer_detaches_a_dead_node(lab):
    db1, db2, witness = lab.build(2, 1)
    lab.record_hooks({"load.balancer.detach": "%h %t"})
    lab.run()

    db1.power_off()

    lab.await_primary(db2)
    [call] = wait_until("a hook has run", lab.hook_calls)
    assert call.endswith(f"load.balancer.detach {db1.address} p")


def test_the_fence_script_ends_before_the_promotion_and_the_post_promotion_script_delays_nothing(lab):
    db1, db2, witness = lab.build(2, 1)
    fence, post_promotion = Gate(db2, "fence"), Gate(db2, "post-promotion")
    db2.agent.configure({"script.fence": fence.script, "script.post.promotion": post_promotion.script})
    lab.run()

    db1.db.crash()

    fence.await_arrival()
    lab.observe("nobody serves", lambda: db2.db.is_standby() and not db1.db.is_running() and not lab.vip.holders())
    fence.open()
    post_promotion.await_arrival()
    assert db2.db.is_primary()
    lab.await_primary(db2)


def test_a_failed_fence_script_gives_the_role_back(lab):
    db1, db2, witness = lab.build(2, 1)
    db2.agent.configure({"script.fence": db2.script("fence", "echo 'the switch is offline' >&2; exit 3")})
    lab.run()

    db1.db.crash()

    lab.await_notification("promotion_cancelled", saying="the switch is offline")
    lab.await_primary(db1)
    lab.await_cluster(db1)
    assert lab.client.writers() == ["db1"]


def test_a_fence_script_that_hangs_is_ended_and_counts_as_failed(lab):
    db1, db2, witness = lab.build(2, 1)
    db2.agent.configure({"script.fence": db2.script("fence", "sleep 600; true"), "script.fence.timeout": "1s"})
    lab.run()

    db1.power_off()

    lab.await_notification("promotion_cancelled", saying="script.fence")
    assert not db2.pids("sleep")
    lab.observe_no_promotion(db2)


def test_a_post_promotion_script_that_hangs_is_ended_and_reported(lab):
    db1, db2, witness = lab.build(2, 1)
    db2.agent.configure({"script.post.promotion": db2.script("post", "sleep 600; true"), "script.timeout": "3s"})
    lab.run()

    db1.db.crash()

    assert "script.post.promotion" in lab.await_notification("hook_failed").subject
    assert not db2.pids("sleep")
    lab.await_primary(db2)


def test_a_hooks_arguments_never_meet_a_shell(lab):
    db1, db2, witness = lab.build(2, 1)
    lab.record_hooks({"load.balancer.attach": "$HOME;* `id` %t"})
    lab.run()

    lab.await_hook("db1 load.balancer.attach $HOME;* `id` p")


def monitor_a_file(node, safe_mode=False):
    """Returns the file whose existence makes the custom monitor fail."""
    trouble = node.dir / "trouble"
    script = node.script("monitor", f"if [ -e {trouble} ]; then echo 'the array is degraded'; exit 1; fi")
    node.agent.configure({"script.custom.monitor": script, "custom.monitor.interval": "500ms",
                          "custom.monitor.timeout": "30s", "custom.monitor.safe.mode": safe_mode})
    return trouble


def test_a_failed_custom_monitor_idles_a_standby_and_replaces_a_primary(lab):
    db1, db2, db3 = lab.build()
    primary_trouble, standby_trouble = monitor_a_file(db1), monitor_a_file(db3)
    lab.run()

    standby_trouble.touch()
    lab.await_notification("standby_database_failed", db3, saying="the array is degraded")
    lab.await_cluster(db1, [db2])

    primary_trouble.touch()
    lab.await_primary(db2)
    assert not db1.db.is_running()


def test_a_custom_monitor_in_safe_mode_only_reports(lab):
    db1, db2, witness = lab.build(2, 1)
    trouble = monitor_a_file(db1, safe_mode=True)
    lab.run()

    trouble.touch()

    lab.await_notification("custom_monitor_failed", saying="the array is degraded")
    lab.observe_undisturbed(db1)


def test_each_event_is_announced_once_with_what_happened_and_what_to_do(lab):
    db1, db2, db3, witness = lab.start(3, 1)

    db1.db.crash()

    successor = lab.await_primary(db2, db3)
    finished = lab.await_notification("promotion_finished")
    assert finished.subject == f"[WARNING] EFM {successor.address} is the new primary (cluster lab)"
    for part in ("EFM node:", "Cluster name: lab", "Database name: postgres", f"VIP: {lab.vip.address}",
                 "What happened:", "What was done:", "What to do:"):
        assert part in finished.body
    assert lab.await_notification("primary_database_failed", db1).subject.startswith("[SEVERE]")
    kinds = ("primary_adopted", "primary_database_failed", "promotion_begun", "promotion_finished")
    lab.observe("each is announced once", lambda: [len(lab.notifications(kind)) for kind in kinds] == [1, 1, 1, 1])


def test_a_notification_script_that_hangs_delays_no_failover(lab):
    db1, db2, witness = lab.build(2, 1)
    for node in lab.nodes:
        node.agent.configure({"script.notification": Gate(node, "notify").script, "script.timeout": "600s"})
    lab.run()

    db1.db.crash()

    lab.await_primary(db2)
