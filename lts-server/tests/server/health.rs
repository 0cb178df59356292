//! Trouble that `/health` must name.

use lts_server::{Signer, Zone};

use super::*;

#[tokio::test]
async fn a_bad_zone_file_costs_only_its_own_zone() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.35.0.1";
    let with = |good, bad| {
        config(folder.path(), address, &[zone_text("x.", good, ""), zone_text("b.x.", 1, bad)])
    };
    let server = start(&with(1, "a A nonsense")).await;
    assert_eq!(soa_rcode(address, "x").await, Rcode::NOERROR);
    // The zone above would deny the name.
    assert_eq!(soa_rcode(address, "a.b.x").await, Rcode::SERVFAIL);
    let (code, text) = health(&server).await;
    assert!(code == 503 && text.contains("1.zone:6:"), "{text}");

    server.reload(&with(2, "a A nonsense")).await.unwrap();
    assert_eq!((transfers::serial(address).await, health(&server).await.0), (Some(2), 503));
    server.reload(&with(2, "")).await.unwrap();
    assert_eq!((soa_rcode(address, "b.x").await, health(&server).await.0), (Rcode::NOERROR, 200));
}

#[tokio::test]
async fn a_server_without_one_good_zone_does_not_start() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(folder.path(), "127.35.0.2", &[zone_text("x.", 1, "a A nonsense")]);
    let error = LtsServer::start(&config, None, Network::default()).await.err().unwrap();
    assert!(error.to_string().contains("0.zone:6:"), "{error}");
}

#[tokio::test]
async fn a_key_that_fits_no_ds_of_the_parent_is_reported_until_it_is_put_back() {
    let folder = tempfile::tempdir().unwrap();
    let [parent, address] = ["127.35.0.3", "127.35.0.4"];
    let mut child = config(folder.path(), address, &[zone_text("b.x.", 1, "")]);
    child.parents.push(ip(parent));
    let known = add_key(&mut child);
    let ds = SigningKey::from_pem(&known).unwrap().public().ds(&"b.x".parse().unwrap());
    let zone = zone_text("x.", 1, &format!("b NS ns1\n{ds}"));
    let _parent = start(&config(folder.path(), parent, &[zone])).await;
    add_key(&mut child);
    let server = start(&child).await;
    let expected = format!("the parent names the keys [{}]", ds.tag());
    eventually("the report", async || health(&server).await.1.contains(&expected)).await;
    std::fs::write(child.keys.as_ref().unwrap().join("known.pem"), known).unwrap();
    server.reload(&child).await.unwrap();
    eventually("the cure", async || health(&server).await.0 == 200).await;
}

#[tokio::test]
async fn without_parents_the_keys_of_a_signed_file_stand_for_the_ds() {
    let folder = tempfile::tempdir().unwrap();
    let mut config = config(folder.path(), "127.35.0.5", &[zone_text("x.", 1, "")]);
    add_key(&mut config);
    let file = config.zones.as_ref().unwrap().join("0.zone");
    let signer = Signer::load(config.keys.as_ref().unwrap(), Signer::LIFETIME).unwrap();
    let zone = Zone::read(&file, config.origin.as_name()).unwrap();
    std::fs::write(file, signer.sign(&zone, None, Now::real().unix()).unwrap().to_text()).unwrap();
    let server = start(&config).await;
    assert_eq!(health(&server).await.0, 200);
    add_key(&mut config);
    server.reload(&config).await.unwrap();
    assert!(health(&server).await.1.contains("no DS record or trust anchor fits"));
}

#[tokio::test]
async fn a_copy_on_disk_that_is_cut_off_is_not_served() {
    let folder = tempfile::tempdir().unwrap();
    let [first, address] = ["127.35.0.6", "127.35.0.7"];
    let mut original = config(folder.path(), first, &[zone_text("x.", 1, "z TXT last")]);
    original.transfer.keys.push(key(b"secret"));
    let primary = start(&original).await;
    let config = secondary(folder.path(), address, first, Some(key(b"secret")));
    let copy = start(&config).await;
    let file = folder.path().join(address).join("x.zone");
    eventually("the copy", async || file.exists()).await;
    primary.stop().await;
    copy.stop().await;
    let text = std::fs::read_to_string(&file).unwrap();
    std::fs::write(&file, &text[..text.find("\nz ").unwrap()]).unwrap();
    let copy = start(&config).await;
    assert_eq!(soa_rcode(address, "z.x").await, Rcode::SERVFAIL);
    assert!(health(&copy).await.1.contains("no copy of x."));
}
