use std::fs;

use zonegen::WriteOptions;

use super::keys::QUICK;
use super::lab::{ETR, Lab, RESOLVER, copy, eventually, site};
use crate::Error;
use crate::operator::{self, Options, Run};

const OFFICE: &str = "10.1.2.3";

/// A tree with `ms` at .2, in which the office is registered.
async fn first_tree(network: u8) -> (Lab, String) {
    let mut lab = Lab::new(network);
    let plan = lab.base() + &lab.server("map_server", "ms", &[2], &["10.0.0.0/8", "11.0.0.0/8"]);
    lab.grow(&plan).await;
    lab.register("10.1.0.0/16", &[2]).await;
    assert!(lab.page("ms", 2, "/health").await.contains("run `lisp-tree apply`"));
    lab.apply(&[]).await;
    assert_eq!(lab.page("ms", 2, "/health").await, "ok\n");
    lab.assert_found(OFFICE).await;
    (lab, plan)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tree_grows_and_shrinks_and_no_look_up_is_lost() {
    let (mut lab, _) = first_tree(1).await;
    assert!(lab.diff().await.steps.is_empty());

    let level = lab.server("lts", "rer", &[5], &["0.0.0.0/4"]);
    let two_replicas = lab.server("map_server", "ms", &[2, 6], &["10.0.0.0/8", "11.0.0.0/8"]);
    lab.grow(&format!("{}{level}{two_replicas}", lab.base())).await;
    let (steps, _) = lab.apply(&[OFFICE]).await;
    assert!(steps.contains(&"ms: gets its keys from another replica".into()), "{steps:?}");
    assert_eq!(lab.report("ms", 2).await.keys, lab.report("ms", 6).await.keys);

    // Both the level and the old Map-Server go, and the router is not told.
    let successor = lab.server("map_server", "next", &[7], &["10.0.0.0/8"]);
    lab.grow(&format!("{}{successor}", lab.base())).await;
    let (steps, left) = lab.apply(&[OFFICE]).await;
    assert_eq!(steps.iter().filter(|step| step.contains("retires")).count(), 3);
    let routers: Vec<_> =
        left.routers.iter().map(|note| (&*note.site, note.router, &*note.map_server)).collect();
    assert_eq!(routers, [("office", lab.address(ETR), "next")]);
    assert!(fs::read_dir(lab.path("2/state/keys")).unwrap().next().is_none());

    lab.restart("next", 7).await;
    lab.assert_found(OFFICE).await;
    assert!(lab.page("next", 7, "/health").await.contains("have yet to register"));
    lab.register("10.1.0.0/16", &[7]).await;
    eventually("the router has moved", async || lab.diff().await.routers.is_empty()).await;
    assert!(lab.diff().await.steps.is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn new_replicas_are_sound_and_wait_for_no_router() {
    let (mut lab, _) = first_tree(6).await;
    let root = lab.server("lts", "root", &[1], &["0.0.0.0/0"]);
    let base = lab.base().replace(&root, &lab.server("lts", "root", &[1, 5], &["0.0.0.0/0"]));
    let map_server = lab.server("map_server", "ms", &[2, 6], &["10.0.0.0/8", "11.0.0.0/8"]);
    lab.grow(&(base + &map_server)).await;
    let mut run = lab.begin(&Options::default()).await.unwrap();
    while run.step().await.unwrap().is_some() {
        assert_eq!(run.difference().routers, []);
        assert!(!lab.page("ms", 6, "/health").await.contains("have yet to register"));
    }
    run.end().await;
    lab.assert_sound();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_registration_outlasts_the_only_replica_that_its_router_knows() {
    let mut lab = Lab::new(9);
    let plan = |lab: &Lab, hosts: &[u8]| {
        lab.base() + &lab.server("map_server", "ms", hosts, &["10.0.0.0/8"])
    };
    lab.grow(&plan(&lab, &[2, 6])).await;
    lab.register("10.1.0.0/16", &[2]).await;
    lab.apply(&[]).await;
    eventually("the other replica has a copy", async || {
        lab.page("ms", 6, "/status").await.contains(&lab.address(ETR).to_string())
    })
    .await;

    lab.generate(&plan(&lab, &[6]));
    let (_, left) = lab.apply(&[OFFICE]).await;
    let routers: Vec<_> = left.routers.iter().map(|note| note.router).collect();
    assert_eq!(routers, [lab.address(ETR)]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_map_server_that_only_delegates_is_sound() {
    let (mut lab, plan) = first_tree(7).await;
    lab.grow(&(plan + &lab.server("map_server", "below", &[5], &["10.1.0.0/16"]))).await;
    lab.apply(&[OFFICE]).await;
    lab.assert_sound();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_recursive_resolver_follows_a_new_level_a_move_and_a_rollover() {
    let mut lab = Lab::new(8);
    let base = lab.base().replace("name = 'resolver'", "name = 'resolver'\nmode = 'recursive'");
    lab.grow(&(base.clone() + &lab.server("map_server", "ms", &[2], &["10.0.0.0/8"]))).await;
    lab.register("10.1.0.0/16", &[2]).await;
    lab.apply(&[]).await;
    lab.assert_found(OFFICE).await;

    let level = lab.server("lts", "rer", &[5], &["0.0.0.0/4"]);
    let successor = lab.server("map_server", "next", &[6], &["10.0.0.0/8"]);
    let plan = format!("{base}{level}{successor}{QUICK}");
    lab.grow(&plan).await;
    lab.apply(&[OFFICE]).await;
    lab.roll_keys(&plan, OFFICE).await;
    lab.assert_sound();
}

#[tokio::test(flavor = "multi_thread")]
async fn runs_that_are_killed_after_each_step_finish_the_job_and_do_not_interleave() {
    let (mut lab, plan) = first_tree(2).await;
    lab.grow(&(plan.clone() + &lab.server("map_server", "below", &[5], &["10.1.0.0/16"]))).await;
    copy(&lab.out(), &lab.path("elsewhere"));

    for limit in 1.. {
        let mut run = lab.begin(&Options::default()).await.unwrap();
        assert!(matches!(lab.begin(&Options::default()).await, Err(Error::Busy(_))));
        let other = Run::begin(lab.plan(), &lab.path("elsewhere"), &Options::default()).await;
        assert!(other.err().unwrap().to_string().contains("another `apply`"));
        for _ in 0..limit {
            run.step().await.unwrap();
        }
        let is_done = run.difference().steps.is_empty();
        drop(run);
        lab.assert_found(OFFICE).await;
        if is_done {
            break;
        }
    }
    for (node, host) in [("root", 1), ("ms", 2), ("resolver", RESOLVER), ("below", 5)] {
        lab.restart(node, host).await;
    }
    assert!(lab.diff().await.steps.is_empty());
    lab.assert_found(OFFICE).await;

    // The parent takes the prefix back, which has to wait for the child.
    lab.stop(5).await;
    lab.generate(&plan);
    let (steps, left) = lab.apply(&[]).await;
    assert!(steps.is_empty() && left.is_held_back, "{steps:?}");
    lab.start("below", 5).await;
    let (_, left) = lab.apply(&[OFFICE]).await;
    assert!(left.is_complete());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_refuses_what_it_cannot_load_and_stays_as_it_was() {
    let (mut lab, plan) = first_tree(3).await;
    let before = lab.report("ms", 2).await.spec;
    let may_restart = Options { restart: true, ..Options::default() };
    for (setting, options, reason) in [
        ("config.tls = { certificate = 'absent.pem', key = 'absent.key' }", &may_restart, "absent"),
        ("config.threads = 2", &Options::default(), "restart"),
    ] {
        lab.generate(&format!("{plan}{setting}\n{}", site("shop", "11.1.0.0/16")));
        let error = lab.begin(options).await.unwrap().step().await.unwrap_err().to_string();
        assert!(error.contains("stays as it was") && error.contains(reason), "{error}");
        assert_eq!(lab.page("ms", 2, "/health").await, "ok\n");
        lab.assert_found(OFFICE).await;
        lab.restart("ms", 2).await;
        assert_eq!(lab.report("ms", 2).await.spec, before);
    }
    assert!(lab.audit_log(2).contains("cannot load the change"));
    assert!(!lab.audit_log(2).contains(super::lab::SECRET));

    lab.begin(&may_restart).await.unwrap().step().await.unwrap();
    assert!(lab.diff().await.steps.is_empty());
    lab.assert_found(OFFICE).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unmanaged_tree_becomes_managed_and_keeps_its_trust_anchor() {
    let mut lab = Lab::new(4);
    let plan = lab.base() + &lab.server("map_server", "ms", &[2], &["10.0.0.0/8"]);
    let mut signed = WriteOptions::default();
    signed.sign = true;
    lab.parse("", &plan).write(lab.out(), &signed).unwrap();
    let records = |file| -> Vec<String> {
        let text = fs::read_to_string(file).unwrap();
        text.lines().filter(|line| line.contains(" DS ")).map(String::from).collect()
    };
    let anchor = records(lab.out().join("trust-anchor.ds"));
    let nodes = [("root", 1), ("ms", 2), ("resolver", RESOLVER)];
    for (node, host) in nodes {
        copy(&lab.out().join(node), &lab.path(host.to_string()));
    }

    lab.generate(&plan);
    for (node, host) in nodes {
        let bundle = lab.out().join(node).join("management.json");
        fs::copy(bundle, lab.path(format!("{host}/management.json"))).unwrap();
        lab.start(node, host).await;
    }
    lab.register("10.1.0.0/16", &[2]).await;
    lab.assert_found(OFFICE).await;
    let (steps, _) = lab.apply(&[OFFICE]).await;
    assert!(steps.iter().all(|step| step.ends_with("stores its state")), "{steps:?}");
    assert_eq!(anchor.len(), 1);
    assert_eq!(records(operator::trust_anchor(&lab.out())), anchor);
    assert!(!lab.out().join("root/keys").exists() && !lab.out().join("ms/keys").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_folder_is_replaced_but_the_roots_only_when_asked() {
    let (mut lab, _) = first_tree(5).await;
    for (node, host) in [("ms", 2), ("root", 1)] {
        lab.stop(host).await;
        fs::remove_dir_all(lab.path(format!("{host}/state"))).unwrap();
        lab.start(node, host).await;
    }
    assert!(matches!(lab.begin(&Options::default()).await, Err(Error::TrustAnchor(_))));
    let options = Options { replace_trust_anchor: true, ..Options::default() };
    let mut run = lab.begin(&options).await.unwrap();
    while run.step().await.unwrap().is_some() {}
    run.end().await;
    lab.assert_found(OFFICE).await;
    assert!(lab.diff().await.steps.is_empty());
}
