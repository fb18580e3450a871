//! A console, and requests to it as they go over the wire.

use std::{
    fs::{self, File},
    io::{Read, Write},
    net::TcpStream,
};

use aucd_rig::{Process, Workdir, wait_for};

pub struct Console {
    _process: Process,
    pub address: String,
    pub token: String,
    pub cookie: String,
    output: std::path::PathBuf,
}

pub struct Answer {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Answer {
    pub fn header(&self, name: &str) -> &str {
        let value = self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        value.unwrap_or_else(|| panic!("no {name} in {}\n{}", self.head, self.body))
    }
}

impl Console {
    pub fn start(workdir: &Workdir) -> Self {
        let output = workdir.path(&format!("console-{}.log", rand::random::<u32>()));
        let file = File::create(&output).unwrap();
        let mut command = workdir.command("console --listen 127.0.0.1:0");
        command.env("TMPDIR", workdir.path("")).stderr(file.try_clone().unwrap()).stdout(file);
        let process = Process::spawn(&mut command);
        let said = wait_for("the link", || {
            fs::read_to_string(&output).ok().filter(|it| it.ends_with('\n'))
        });
        let link = said.trim().strip_prefix("Open http://").unwrap_or_else(|| panic!("{said}"));
        let (address, token) = link.split_once("/?token=").unwrap();
        let mut console = Self {
            _process: process,
            address: address.into(),
            token: token.into(),
            cookie: String::new(),
            output,
        };
        let welcome = console.get(&format!("/?token={token}"));
        console.cookie = welcome.header("set-cookie").split(';').next().unwrap().into();
        console
    }

    pub fn output(&self) -> String {
        fs::read_to_string(&self.output).unwrap()
    }

    /// Sends a request that has no header but these.
    pub fn send(&self, request_line: &str, headers: &[(&str, &str)], body: &str) -> Answer {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let headers: String =
            headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let request = format!("{request_line} HTTP/1.0\r\n{headers}\r\n{body}");
        stream.write_all(request.as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        Answer { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    /// Sends a request with the headers that a browser would add.
    pub fn ask(&self, request_line: &str, more: &[(&str, &str)], body: &str) -> Answer {
        let origin = format!("http://{}", self.address);
        let usual = [("Host", &*self.address), ("Cookie", &self.cookie), ("Origin", &origin)];
        self.send(request_line, &[&usual, more].concat(), body)
    }

    pub fn get(&self, path: &str) -> Answer {
        self.ask(&format!("GET {path}"), &[], "")
    }

    pub fn post(&self, path: &str, fields: &[(&str, &str)]) -> Answer {
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        self.ask(&format!("POST {path}"), &[("Content-Length", &body.len().to_string())], &body)
    }

    /// Uploads a key file, and returns the path of the upload's page.
    pub fn upload(&self, name: &str, content: &str) -> String {
        let body = format!(
            "--edge\r\nContent-Disposition: form-data; name=\"file\"; filename=\"{name}\"\r\n\r\n{content}\r\n--edge--\r\n"
        );
        let headers = [("Content-Type", MULTIPART), ("Content-Length", &body.len().to_string())];
        self.ask("POST /import", &headers, &body).header("location").into()
    }

    /// The page of an upload, once it shows no progress.
    pub fn settled(&self, path: &str) -> String {
        wait_for("the import", || {
            Some(self.get(path).body).filter(|page| !page.contains("<progress"))
        })
    }
}

pub const MULTIPART: &str = "multipart/form-data; boundary=edge";
