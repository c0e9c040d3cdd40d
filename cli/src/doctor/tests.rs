//! Made-up machines.

use std::fs;
use std::os::unix::fs::symlink;

use tempfile::TempDir;

use super::machine::PCI;
use super::*;

const NIC: &str = "0000:3b:00.0";
const PAGES: &str = "hugepages/hugepages-2048kB";
const FIT: &str = "dpdk = { workers = [4, 5], control_core = 6, hugepages = 'require' }\n\
                   [[port]]\npci = '3b:00.0'\n[[port]]\ninterface = 'eth0'";

struct Server(TempDir);

impl Server {
    /// Two nodes of four cores, whose second threads are 8 to 15. The NIC is on node 1, and ready.
    fn new() -> Self {
        let server = Self(tempfile::tempdir().unwrap());
        server.put(
            "proc/cpuinfo",
            "vendor_id\t: GenuineIntel\nflags\t\t: fpu sse",
        );
        server.put("sys/devices/system/cpu/online", "0-7,8-15");
        for thread in 0..16 {
            let (cpu, core) = (format!("sys/devices/system/cpu/cpu{thread}"), thread % 8);
            server.put(
                &format!("{cpu}/topology/thread_siblings_list"),
                &format!("{core},{}", core + 8),
            );
            server.put(&format!("{cpu}/node{}", core / 4), "");
        }
        server.pages("sys/kernel/mm", 512, 512);
        server.pages("sys/devices/system/node/node1", 256, 256);
        server.put("sys/class/net/eth0/operstate", "up");
        server.put("sys/kernel/iommu_groups/7/type", "DMA");
        server.card(NIC, "vfio-pci");
        server
    }

    fn put(&self, path: &str, text: &str) {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }

    fn pages(&self, place: &str, total: u32, free: u32) {
        self.put(&format!("{place}/{PAGES}/nr_hugepages"), &total.to_string());
        self.put(
            &format!("{place}/{PAGES}/free_hugepages"),
            &free.to_string(),
        );
    }

    /// In the NIC's IOMMU group.
    fn card(&self, address: &str, driver: &str) {
        self.put(&format!("{PCI}/{address}/class"), "0x020000");
        self.put(&format!("{PCI}/{address}/numa_node"), "1");
        self.put(&format!("{PCI}/{NIC}/iommu_group/devices/{address}"), "");
        let link = self.0.path().join(format!("{PCI}/{address}/driver"));
        let _ = fs::remove_file(&link);
        symlink(format!("../../drivers/{driver}"), link).unwrap();
    }

    /// The whole report, with single spaces.
    fn report(&self, config: &str) -> String {
        let config = match config {
            "" => Config::new(Vec::new()),
            text => Config::parse(text, "s.toml").unwrap(),
        };
        let (root, mut out) = (self.0.path().to_owned(), Vec::new());
        let outcome = examine(&Machine { root }, &config, &mut out);
        let report = String::from_utf8(out).unwrap();
        assert_eq!(
            outcome.is_err(),
            report.lines().any(|line| line.starts_with("fault"))
        );
        report.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn assert_says(&self, config: &str, parts: &[&str]) {
        let report = self.report(config);
        for part in parts {
            assert!(report.contains(part), "no {part:?} in {report}");
        }
    }

    #[track_caller]
    fn assert_fit(&self, config: &str) {
        let report = self.report(config);
        assert!(
            !report.contains("warning") && !report.contains("fault"),
            "{report}"
        );
    }
}

#[test]
fn a_fit_machine_has_nothing_to_mend() {
    let server = Server::new();
    server.assert_fit(FIT);
    server.assert_fit("");
    server.assert_says(FIT, &["ok hugepages", "ok iommu", "ok cores", "ok numa"]);
    server.assert_says(
        "",
        &["ok ports 0000:3b:00.0 is bound to vfio-pci, on node 1"],
    );
}

#[test]
fn the_hugepages_that_are_asked_for_are_just_enough() {
    for (place, verdict) in [
        ("sys/kernel/mm", "fault"),
        ("sys/devices/system/node/node1", "warning"),
    ] {
        let server = Server::new();
        server.pages(place, 100, 1);
        let command = format!(" | sudo tee /{place}/{PAGES}/nr_hugepages");
        server.assert_says(FIT, &[&format!("{verdict} hugepages 2 MB free"), &command]);
        let report = server.report(FIT);
        let total: u32 = report
            .split(&command)
            .next()
            .unwrap()
            .rsplit(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        server.pages(place, total - 1, total - 100);
        server.assert_says(FIT, &[&command]);
        server.pages(place, total, total - 99);
        server.assert_fit(FIT);
    }
}

#[test]
fn large_pages_count_and_promised_ones_do_not() {
    let server = Server::new();
    server.put(&format!("sys/kernel/mm/{PAGES}/resv_hugepages"), "512");
    server.assert_says(
        &FIT.replace("require", "auto"),
        &["warning hugepages 0 MB free"],
    );
    server.put(
        "sys/kernel/mm/hugepages/hugepages-1048576kB/free_hugepages",
        "1",
    );
    server.assert_fit(FIT);
}

#[test]
fn a_missing_iommu_gets_the_remedy_that_suits_the_machine() {
    let server = Server::new();
    fs::remove_dir_all(server.0.path().join("sys/kernel/iommu_groups/7")).unwrap();
    server.assert_says(
        FIT,
        &["fault iommu", "intel_iommu=on iommu=pt", "update-grub"],
    );
    server.assert_says("", &["warning iommu"]);
    server.assert_fit("[[port]]\ninterface = 'eth0'");
    server.put("proc/cmdline", "ro iommu=pt intel_iommu=on");
    server.assert_says(FIT, &["the kernel asks for it"]);
    server.put("proc/cpuinfo", "flags : fpu hypervisor");
    server.assert_says(FIT, &["echo 1 | sudo tee /sys/module/vfio/"]);
    server.card(NIC, "mlx5_core");
    server.assert_fit(FIT);
    server.put("sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "Y");
    server.assert_says(FIT, &["warning iommu VFIO runs without"]);
}

#[test]
fn devices_must_exist_and_be_free_with_their_group() {
    let server = Server::new();
    server.assert_says(
        &FIT.replace("3b", "3c"),
        &["fault ports there is no PCI device"],
    );
    server.assert_says(
        &FIT.replace("eth0", "eth9"),
        &["fault ports there is no interface eth9"],
    );
    server.card("0000:3a:00.0", "pcieport");
    server.assert_fit(FIT);
    server.card("0000:3b:00.1", "ixgbe");
    server.assert_says(FIT, &["fault iommu", "--bind vfio-pci 0000:3b:00.1"]);
    server.card(NIC, "ixgbe");
    server.put(&format!("{PCI}/{NIC}/net/enp59s0/operstate"), "up");
    server.assert_says(
        FIT,
        &[
            "bound to ixgbe, as enp59s0 (up)",
            "--bind vfio-pci 0000:3b:00.0",
        ],
    );
}

#[test]
fn poor_cores_get_a_choice_that_is_fit() {
    let (server, advice) = (Server::new(), "workers = [4, 5] and control_core = 6");
    for (workers, expected) in [
        ("4, 16", "fault cores core 16 is not online"),
        ("4, 12", "cores 4 and 12 are threads of one"),
        ("4, 6", "shares the control core"),
        ("0, 4", "a worker is on core 0"),
        (
            "1, 4",
            "warning numa 0000:3b:00.0 is on node 1, and these workers' cores are not: 1;",
        ),
    ] {
        server.assert_says(&FIT.replace("4, 5", workers), &[expected, advice]);
    }
    server.put("sys/devices/system/cpu/isolated", "7");
    server.assert_says(
        &FIT.replace("4, 5", ""),
        &["warning cores", "workers = [7] and control_core = 4"],
    );
    server.put(
        "sys/devices/system/cpu/cpu5/cpufreq/scaling_governor",
        "powersave",
    );
    server.assert_says(
        FIT,
        &["echo performance | sudo tee /sys/devices/system/cpu/cpu5/"],
    );
}

#[test]
fn a_machine_that_shows_nothing_is_still_examined() {
    let server = Server(tempfile::tempdir().unwrap());
    server.assert_says("", &["warning hugepages 0 MB", "no NIC on the PCI bus"]);
}

#[test]
fn a_device_that_is_not_required_is_no_fault() {
    let server = Server::new();
    for key in ["optional", "shutdown"] {
        let absent = format!("{FIT}\n[[port]]\ninterface = 'late'\n{key} = true");
        server.assert_fit(&absent);
        server.assert_says(&absent, &["no interface late yet"]);
    }
    server.card(NIC, "ixgbe");
    let report = server.report(&FIT.replace("00.0'", "00.0'\noptional = true"));
    assert!(report.contains("warning ports") && !report.contains("fault"));
}
